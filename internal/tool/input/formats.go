package input

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/klauspost/compress/zstd"
)

const (
	// maxPackings allows for a compressed file that a web server compressed again.
	maxPackings = 3
	// maxWindow is the memory that zstd may ask for: what its own command allows.
	maxWindow = 128 << 20
	sniffSize = 512
)

// unpack streams r through each compression that it has, and reports whether it had any.
func unpack(r io.Reader) (plain *bufio.Reader, packed bool, err error) {
	for packings := 0; packings <= maxPackings; packings++ {
		plain = bufio.NewReaderSize(r, 1<<16)
		head, err := plain.Peek(4)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, false, unpackError(err)
		}
		switch magic := string(head); {
		case strings.HasPrefix(magic, "\x1f\x8b"):
			r, err = gzip.NewReader(plain)
		case magic == "\x28\xb5\x2f\xfd" || magic == "\x50\x2a\x4d\x18": // pzstd starts with a frame to skip
			// With a concurrency of one it starts no goroutine, and needs no closing.
			r, err = zstd.NewReader(plain, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		case len(magic) == 4 && magic[:3] == "BZh" && '1' <= magic[3] && magic[3] <= '9':
			r = bzip2.NewReader(plain)
		default:
			return plain, packings > 0, nil
		}
		if err != nil {
			return nil, false, unpackError(err)
		}
	}
	return nil, false, fmt.Errorf("the input is compressed more than %d times over", maxPackings)
}

func unpackError(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the compressed file is cut off")
	}
	return err
}

const (
	unpackIt  = ": unpack it first"
	convertIt = ": convert it with editcap"
)

var signatures = []struct {
	at          int
	magic, what string
}{
	{0, "\xfd7zXZ\x00", "compressed with xz" + unpackIt},
	{0, "\x04\x22\x4d\x18", "compressed with LZ4" + unpackIt},
	{0, "PK\x03\x04", "a ZIP archive or an Office document" + unpackIt},
	{0, "7z\xbc\xaf\x27\x1c", "a 7-Zip archive" + unpackIt},
	{0, "Rar!\x1a\x07", "a RAR archive" + unpackIt},
	{257, "ustar", "a tar archive" + unpackIt},
	{0, "snoop\x00\x00\x00", "a capture of snoop" + convertIt},
	{0, "GMBU", "a capture of Network Monitor" + convertIt},
	{0, "XCP\x00", "a capture of Sniffer" + convertIt},
	{0, "\x7fver", "a capture of Omnipeek" + convertIt},
	{0, "\x34\xcd\xb2\xa1", "a capture in a modified pcap format" + convertIt},
	{0, "\xa1\xb2\xcd\x34", "a capture in a modified pcap format" + convertIt},
	{0, "\xef\xbf\xbd\xc3\xb2", "a capture that was saved as text, which has spoilt it"},
	{0, "\xff\xfe\x58\x25\x1c\x25", "a capture that PowerShell's > saved as text, which has spoilt it"},
	{0, `{\rtf`, "rich text: save it as plain text"},
	{0, "%PDF-", "a PDF document: copy the text out of it"},
	{0, "\x89PNG", "a picture"},
	{0, "#!AMR", "a sound file"},
}

// foreign names a format that is known and not read, and says what to do. It gives "" for any other.
func foreign(head []byte) string {
	for _, s := range signatures {
		if len(head) > s.at && bytes.HasPrefix(head[s.at:], []byte(s.magic)) {
			return s.what
		}
	}
	return ""
}

// describe says what an input that holds nothing to read seems to be.
func describe(data []byte) string {
	const wanted = "no capture, hex, RTCP, XML, SDP, SIP or MIKEY"
	mediaType, _, _ := strings.Cut(http.DetectContentType(data[:min(len(data), sniffSize)]), ";")
	switch {
	case mediaType == "application/octet-stream":
		return "binary data of an unknown kind, and " + wanted
	case mediaType != "text/plain":
		return "of the type " + mediaType + ", and " + wanted
	case bytes.Contains(data, []byte(`"_source"`)):
		return "Wireshark's JSON export: give the capture itself"
	case bytes.Contains(data, []byte("SIP/2.0")):
		return "text with parts of SIP, but no request line or status line that headers follow"
	case bytes.Contains(data, []byte("Frame ")) && bytes.Contains(data, []byte(" bytes on wire")):
		return "Wireshark's tree of packets with no SIP: give the capture itself, or its hex dump"
	}
	return "text with " + wanted
}
