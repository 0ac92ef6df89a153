// Package capture reads and writes packet captures as UDP datagrams and the SIP
// messages of streams, whatever tunnels they travel in. Reading streams: memory does not
// grow with the file. Each frame ends up in a [Packet] or in the [Account] of what was skipped.
package capture

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxFrame is tcpdump's greatest snapshot length.
const maxFrame = 256 << 10

var pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}

// HeadSize is how much of a file [Is] needs.
const HeadSize = 12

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
	return bytes.HasPrefix(head, pcapngMagic) && len(head) >= HeadSize &&
		(string(head[8:12]) == "\x1a\x2b\x3c\x4d" || string(head[8:12]) == "\x4d\x3c\x2b\x1a")
}

// A Reader returns a capture's packets in order.
type Reader struct {
	// Account holds the frames that gave no packet. The caller enters the packets that it gets.
	Account Account

	frame        func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)
	ready        []Packet
	datagrams    recent[datagramID, partialDatagram]
	streams      recent[flow, stream]
	associations recent[flow, association]
	exported     []byte // the last exported PDU
	err          error  // what follows the packets that are ready
}

// NewReader reads the file header.
func NewReader(r io.Reader) (*Reader, error) {
	buffered := bufio.NewReaderSize(r, 1<<16)
	head, _ := buffered.Peek(HeadSize) // a short file fails the test below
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

func openPcap(r *Reader, from *bufio.Reader) error {
	file, err := pcapgo.NewReader(from)
	if err != nil {
		return err
	}
	file.SetSnaplen(maxFrame) // writers give both too little and far too much
	r.frame = func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		// Files joined with cat have a header each. pcapgo reads from this same buffer.
		for head, _ := from.Peek(8); startsPcap(head); head, _ = from.Peek(8) {
			if file, err = pcapgo.NewReader(from); err != nil {
				return nil, gopacket.CaptureInfo{}, 0, cutOff(err)
			}
			file.SetSnaplen(maxFrame)
		}
		data, info, err := file.ReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return data, info, file.LinkType(), err
	}
	return nil
}

// startsPcap looks for the magic number and version 2.4.
func startsPcap(head []byte) bool {
	return Is(head) && (string(head[4:]) == "\x02\x00\x04\x00" || string(head[4:]) == "\x00\x02\x00\x04")
}

func openPcapng(r *Reader, from *bufio.Reader) error {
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
		if r.err != nil {
			return Packet{}, r.err
		}
		r.advance()
	}
	p := r.ready[0]
	r.ready = r.ready[1:]
	return p, nil
}

func (r *Reader) advance() {
	var frame []byte
	var info gopacket.CaptureInfo
	var link layers.LinkType
	r.err = guard(func() (err error) {
		frame, info, link, err = r.frame()
		return err
	})
	if r.err == nil {
		r.Account.Packets++
		r.link(unit{Packet: Packet{Number: r.Account.Packets, Time: info.Timestamp.UTC(), Frames: 1}}, link, frame)
		return
	}
	if !errors.Is(r.err, io.EOF) {
		r.err = fmt.Errorf("packet %d: %w", r.Account.Packets+1, cutOff(r.err))
	}
	r.datagrams.each(r.abandonDatagram)
	r.streams.each(r.flushStream)
	r.associations.each(r.abandonChunks)
	slices.SortStableFunc(r.ready, func(a, b Packet) int { return cmp.Compare(a.Number, b.Number) })
}

// OfFrames reads frames that come with no file around them, as those of a hex dump.
func OfFrames(frames [][]byte) *Reader {
	return &Reader{frame: func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		if len(frames) == 0 {
			return nil, gopacket.CaptureInfo{}, 0, io.EOF
		}
		frame := frames[0]
		frames = frames[1:]
		link, _ := guessLink(frame)
		return frame, gopacket.CaptureInfo{}, link, nil
	}}
}

// OfMessages reads SIP messages that come with no addresses or times, as those of a log.
func OfMessages(messages [][]byte) *Reader {
	r := &Reader{Account: Account{Packets: len(messages)}, err: io.EOF}
	for i, data := range messages {
		r.ready = append(r.ready, Packet{Number: i + 1, Frames: 1, Stream: true, Data: data})
	}
	return r
}
