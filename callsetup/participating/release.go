package participating

import (
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/sdp"
)

// What the first release's client writes when it prefers PCMU. Later ones list AMR-WB in both packings.
const firstReleaseAllows = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, MESSAGE, REFER, SUBSCRIBE, NOTIFY, OPTIONS"

var firstReleaseSpeech = regexp.MustCompile(`RTP/S?AVP 0 99\r\ni=speech\r\nb=AS:8[08]\r\nb=RS:0\r\nb=RR:2000\r\n` +
	`a=rtpmap:0 PCMU/8000/1\r\na=rtpmap:99 AMR-WB/16000/1\r\n` +
	`a=fmtp:99 (octet-align=1;)?mode-change-capability=2;max-red=0\r\na=ptime:20\r\na=maxptime:240\r\n`)

// reliesOnOrder recognises that client. Its server took the caller's first codec, so it lists
// AMR-WB also when it has only PCMU to send.
func reliesOnOrder(req *callsetup.Request) bool {
	part, _ := req.Body.Find(sdp.ContentType)
	return strings.Join(req.Header.Values("Allow"), ", ") == firstReleaseAllows && firstReleaseSpeech.Match(part.Data)
}
