package sipua_test

import (
	"net"
	"strings"
	"testing"
)

func TestUnfinishedMessagesShareABudget(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		most := []byte("MESSAGE sip:a SIP/2.0\r\nContent-Length: 8000000\r\n\r\n" + strings.Repeat("x", 7_900_000))
		send := func(times int) (conn net.Conn) {
			for range times {
				conn = r.dialTCP()
				_, _ = conn.Write(most) // the one too many is closed
			}
			return conn
		}
		last := send(17)
		r.told()
		send(1)
		r.told("peer: connection closed")
		r.write(r.dialTCP(), "MESSAGE sip:a SIP/2.0\r\n")
		r.told()

		last.Close()
		r.told("peer: connection closed")
		send(1)
		r.told()
	})
}
