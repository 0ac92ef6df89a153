package sim

import (
	"bufio"
	"bytes"
	"testing"

	"github.com/go-mcptt/mcptt/mikey"
)

// What a target sends is read outside the script, where a panic would end the whole program.
func FuzzWhatATargetSends(f *testing.F) {
	f.Add([]byte("BYE sip:a SIP/2.0\r\nCSeq: 1\r\n BYE\r\nf: <sip:a>;tag=1\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\nx\r\n--b--"))
	f.Add(appendControl(FloorRequest, 1, []Field{Priority.Octets(1, 0), PCKMessage.Text("key")}))
	f.Add([]byte{0xb1, 99, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 1, 9, 9, 9, 9, 7, 1})
	keys := []SRTPKey{UnicastControlKey(mikey.Key{Secret: make([]byte, 16), Rand: make([]byte, 16)})}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := readMessage(bufio.NewReader(bytes.NewReader(data)), true); err == nil && m.exchange() == "" {
			t.Error("a message belongs to no exchange")
		}
		for _, port := range []*Port{{}, {sendKey: &keys[0], receiveKeys: keys}} {
			port.run = &Run{numbered: map[uint32][]numbered{}}
			port.receive(data, nil)
		}
	})
}
