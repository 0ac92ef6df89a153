package callsetup

import (
	"bytes"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// sniffContentType names a body in a URI that does not say what it is.
func sniffContentType(data []byte) string {
	line, _ := cutLine(bytes.TrimSpace(data))
	if boundary, ok := bytes.CutPrefix(bytes.TrimSpace(line), []byte("--")); ok {
		return "multipart/mixed;boundary=" + quoteString(string(boundary))
	}
	if bytes.HasPrefix(line, []byte("v=0")) {
		return "application/sdp"
	}
	root, err := xmlio.Sniff(data)
	switch {
	case err != nil:
		return "application/octet-stream"
	case root.Local == "mcpttinfo":
		return mcpttinfo.ContentType
	case root.Local == "mcdatainfo":
		return mcdata.InfoContentType
	}
	return "application/xml"
}
