package sipgobridge

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
)

// pieces is a connection that yields its data in reads of a fixed size.
type pieces struct {
	net.Conn
	data *bytes.Reader
	size int
}

func (c pieces) Read(p []byte) (int, error) { return c.data.Read(p[:min(len(p), c.size)]) }

// readAsSipgo returns the reads that sipgo would keep.
func readAsSipgo(data []byte, size, buffer int) (kept []byte, err error) {
	s, p := newStream(pieces{data: bytes.NewReader(data), size: size}, nil), make([]byte, buffer)
	for {
		n, err := s.Read(p)
		if err != nil {
			return kept, err
		}
		if len(bytes.Trim(p[:n], "\x00")) > 0 {
			kept = append(kept, p[:n]...)
		}
	}
}

func message(body []byte) []byte {
	return fmt.Appendf(nil, "MESSAGE sip:a@b SIP/2.0\r\nl : %d\r\nSubject: x\r\n\r\n%s", len(body), body)
}

func FuzzStream(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x00"), uint8(0))
	f.Add([]byte("\r\n\r\nContent-Length: 9\r\n\r\n\x00"), uint8(6))
	f.Fuzz(func(t *testing.T, body []byte, size uint8) {
		buffer := len(body) + 300
		if _, err := readAsSipgo(body, int(size)+1, buffer); !errors.Is(err, io.EOF) {
			t.Errorf("as a stream: %v", err)
		}
		kept, _ := readAsSipgo(append(message(body), message(body)...), int(size)+1, buffer)
		for range 2 {
			rest, found := bytes.CutPrefix(kept, message(body))
			if !found {
				t.Fatalf("sipgo would see %q", kept)
			}
			kept = bytes.TrimPrefix(rest, []byte("\r\n"))
		}
	})
}

func TestARunOfNULsPastTheBufferEndsTheConnection(t *testing.T) {
	if _, err := readAsSipgo(message(make([]byte, 1000)), 1, 100); !errors.Is(err, errNULs) {
		t.Errorf("error %v, want %v", err, errNULs)
	}
}
