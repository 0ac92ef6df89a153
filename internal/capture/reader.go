// Package capture reads and writes packet captures as UDP datagrams and the SIP
// messages of TCP streams. Reading streams: memory does not grow with the file.
package capture

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// A Packet is a UDP payload or one whole SIP message from a TCP stream.
type Packet struct {
	Number   int // of the frame that completed it, from 1, as Wireshark counts
	Time     time.Time
	Stream   bool
	From, To netip.AddrPort
	Data     []byte
	// Err says that the frame is damaged or cut short. The other fields hold what is known.
	Err error
}

// maxFrame is tcpdump's greatest snapshot length.
const maxFrame = 256 << 10

var pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}

// Is reports whether a file that starts with head is a pcap or pcapng capture.
func Is(head []byte) bool {
	if len(head) < 4 {
		return false
	}
	switch string(head[:4]) {
	case "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1":
		return true
	}
	// pcapng's magic is also four line ends, so its byte-order mark must follow.
	return bytes.HasPrefix(head, pcapngMagic) && len(head) >= 12 &&
		(string(head[8:12]) == "\x1a\x2b\x3c\x4d" || string(head[8:12]) == "\x4d\x3c\x2b\x1a")
}

// A Reader returns a capture's packets in order.
type Reader struct {
	frame     func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)
	number    int
	ready     []Packet
	fragments fragments
	streams   streams
	ended     bool
}

// NewReader reads the file header.
func NewReader(r io.Reader) (*Reader, error) {
	buffered := bufio.NewReaderSize(r, 1<<16)
	head, _ := buffered.Peek(12) // a short file fails the test below
	if !Is(head) {
		return nil, errors.New("not a pcap or pcapng capture")
	}
	open := openPcap
	if bytes.HasPrefix(head, pcapngMagic) {
		open = openPcapng
	}
	reader := &Reader{}
	if err := guard(func() error { return open(reader, buffered) }); err != nil {
		return nil, fmt.Errorf("capture header: %w", cutOff(err))
	}
	return reader, nil
}

func openPcap(r *Reader, from io.Reader) error {
	file, err := pcapgo.NewReader(from)
	if err != nil {
		return err
	}
	file.SetSnaplen(maxFrame) // writers give both too little and far too much
	r.frame = func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		data, info, err := file.ReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return data, info, file.LinkType(), err
	}
	return nil
}

func openPcapng(r *Reader, from io.Reader) error {
	file, err := pcapgo.NewNgReader(&blockChecker{r: from}, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return err
	}
	r.frame = func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		data, info, err := file.ReadPacketData()
		var link layers.LinkType
		if err == nil {
			link, _ = info.AncillaryData[0].(layers.LinkType)
		}
		return data, info, link, err
	}
	return nil
}

// guard turns pcapgo's panics on damaged options into errors.
func guard(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("damaged block: %v", cause)
		}
	}()
	return f()
}

func cutOff(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return errors.New("the file is cut off")
	}
	return err
}

// Next returns the next packet, or io.EOF. Any other error means that the rest of
// the file cannot be read.
func (r *Reader) Next() (Packet, error) {
	for len(r.ready) == 0 {
		if r.ended {
			return Packet{}, io.EOF
		}
		var frame []byte
		var info gopacket.CaptureInfo
		var link layers.LinkType
		err := guard(func() (err error) {
			frame, info, link, err = r.frame()
			return err
		})
		if errors.Is(err, io.EOF) {
			r.ended, r.ready = true, r.streams.flush()
			continue
		}
		if r.number++; err != nil {
			return Packet{}, fmt.Errorf("packet %d: %w", r.number, cutOff(err))
		}
		p := Packet{Number: r.number, Time: info.Timestamp.UTC()}
		if p.Err = r.unwrap(&p, link, frame); p.Err != nil {
			r.ready = append(r.ready, p)
		}
	}
	p := r.ready[0]
	r.ready = r.ready[1:]
	return p, nil
}
