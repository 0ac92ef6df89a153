package capture

import (
	"cmp"
	"io"
	"net/netip"
	"slices"
	"sync"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/go-mcptt/mcptt/monp"
)

// A Writer makes a pcap file of Ethernet frames. It is safe for concurrent use.
type Writer struct {
	mu   sync.Mutex
	file *pcapgo.Writer
	sent map[[2]netip.AddrPort]uint32 // octets so far, by direction
	err  error
}

// NewWriter writes the file header. See [Writer.Err] for errors.
func NewWriter(w io.Writer) *Writer {
	file := pcapgo.NewWriter(w)
	return &Writer{file: file, sent: map[[2]netip.AddrPort]uint32{}, err: file.WriteFileHeader(maxFrame, layers.LinkTypeEthernet)}
}

// Err returns the first error of writing.
func (w *Writer) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

// Write adds a datagram, or the next octets of a stream. Number, Frames and Err are ignored.
func (w *Writer) Write(p Packet) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !p.Stream {
		w.frame(p, layers.IPProtocolUDP, &layers.UDP{SrcPort: layers.UDPPort(p.From.Port()), DstPort: layers.UDPPort(p.To.Port())})
		return
	}
	const maxSegment = 32 << 10
	forth, back := [2]netip.AddrPort{p.From, p.To}, [2]netip.AddrPort{p.To, p.From}
	for data := range slices.Chunk(p.Data, maxSegment) {
		p.Data = data
		w.frame(p, layers.IPProtocolTCP, &layers.TCP{
			SrcPort: layers.TCPPort(p.From.Port()), DstPort: layers.TCPPort(p.To.Port()),
			Seq: 1 + w.sent[forth], Ack: 1 + w.sent[back], ACK: true, PSH: true, Window: 0xffff,
		})
		w.sent[forth] += uint32(len(data))
	}
}

type transportLayer interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (w *Writer) frame(p Packet, protocol layers.IPProtocol, transport transportLayer) {
	if w.err != nil {
		return
	}
	hops := cmp.Or(p.Hops, 64)
	if p.Hops == 0 && p.To.Port() == monp.Port { // as it must be sent
		hops = 255
	}
	from, to := p.From.Addr().Unmap(), p.To.Addr().Unmap()
	link := &layers.Ethernet{SrcMAC: make([]byte, 6), DstMAC: make([]byte, 6), EthernetType: layers.EthernetTypeIPv6}
	var network interface {
		gopacket.SerializableLayer
		gopacket.NetworkLayer
	} = &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	if from.Is4() {
		link.EthernetType = layers.EthernetTypeIPv4
		network = &layers.IPv4{
			Version:  4,
			TTL:      hops,
			Protocol: protocol,
			Flags:    layers.IPv4DontFragment,
			SrcIP:    from.AsSlice(),
			DstIP:    to.AsSlice(),
		}
	}
	w.err = transport.SetNetworkLayerForChecksum(network)
	if w.err != nil {
		return
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	w.err = gopacket.SerializeLayers(buffer, options, link, network, transport, gopacket.Payload(p.Data))
	if w.err != nil {
		return
	}
	frame := buffer.Bytes()
	w.err = w.file.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(frame), Length: len(frame)}, frame)
}
