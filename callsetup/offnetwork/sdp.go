package offnetwork

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	amrwbPayloadType = 99 // as on the network
	firstUserPort    = 1024
)

func unknownCodec(c call.Codec) bool { return c > call.PCMU }

func codecOf(format sdp.Codec) call.Codec {
	if format.IsPCMU() {
		return call.PCMU
	}
	return call.AMRWB
}

func formatsOf(codecs ...call.Codec) (formats []sdp.Codec) {
	for _, c := range codecs {
		if c == call.PCMU {
			formats = append(formats, sdp.PCMU())
		} else {
			formats = append(formats, sdp.AMRWB(amrwbPayloadType))
		}
	}
	return formats
}

// accepted returns the formats that the radio takes, or nil for all that we have.
func (m *Machine) accepted() []sdp.Codec {
	formats := formatsOf(m.cfg.Codecs...)
	for _, f := range formats {
		if other, ok := f.OtherPacking(); ok {
			other.PayloadType++
			formats = append(formats, other)
		}
	}
	return formats
}

// offered returns the codecs of a call that the user places, with the group's preferred one first.
func (m *Machine) offered(o call.Options, preferred call.Codec) []call.Codec {
	switch {
	case len(o.Codecs) > 0:
		return o.Codecs
	case len(m.cfg.Codecs) == 0, o.Kind.IsGroup() && slices.Contains(m.cfg.Codecs, preferred):
		return []call.Codec{preferred}
	}
	return m.cfg.Codecs
}

// endpoint is RTP/AVP even under a key, as TS 24.379 10.2.1.1.2 and 11.2.1.1.2 have it.
func (m *Machine) endpoint(ports call.Ports, formats []sdp.Codec, queueing bool) sdp.Endpoint {
	return sdp.Endpoint{
		SessionID: m.random.Uint64() >> 1,
		Speech:    &sdp.Speech{Address: ports.Speech, RTCP: ports.RTCP, Codecs: formats},
		Floor:     &sdp.Floor{Address: ports.Floor, FloorParams: sdp.FloorParams{Queueing: queueing && !m.settings.Profile.NoQueueing}},
	}
}

// ports returns those of the calls that this radio starts. No document has any, so they follow from the group's ID.
// Two calls that have yet to merge then hear each other. They stay below those that systems hand out.
func (g *group) ports(broadcast bool) call.Ports {
	first := 16384 + 8*uint16(crc32.ChecksumIEEE([]byte(g.ID))%2048)
	if broadcast {
		first += 4
	}
	return portsFrom(g.Address, first)
}

func portsFrom(address netip.Addr, first uint16) call.Ports {
	at := func(offset uint16) netip.AddrPort { return netip.AddrPortFrom(address, first+offset) }
	return call.Ports{Speech: at(0), RTCP: at(1), Floor: at(2)}
}

// describe returns the SDP of a call that this radio starts, and its media. The group's address is in the session's
// c= line (TS 24.379 10.2.1.1.2).
func (g *group) describe(codec call.Codec, broadcast bool) (string, call.Media, error) {
	e := g.m.endpoint(g.ports(broadcast), formatsOf(codec), g.Queueing && !broadcast)
	d := e.Offer()
	d.Connection, d.Origin.Address, d.Origin.AddressType = d.Media[0].Connection, g.m.cfg.Address.String(), "IP4"
	if g.m.cfg.Address.Is6() {
		d.Origin.AddressType = "IP6"
	}
	for i := range d.Media {
		d.Media[i].Connection = nil
	}
	text, err := d.Marshal()
	return string(text), mediaAt(e, e.Speech.Codecs[0]), err
}

// readSDP returns the media of a call that another radio has started: the first of its codecs that this one has.
func (g *group) readSDP(text string) (call.Media, error) {
	if len(text) > maxGroupSDP {
		return call.Media{}, fmt.Errorf("%w: SDP of %d octets, at most %d", monp.ErrTooLarge, len(text), maxGroupSDP)
	}
	offer, err := sdp.Parse([]byte(text))
	if err != nil {
		return call.Media{}, err
	}
	_, a, err := answer(sdp.Endpoint{
		Speech: &sdp.Speech{Address: g.ports(false).Speech, Codecs: g.m.accepted()}, Floor: &sdp.Floor{Address: g.ports(false).Floor},
	}, offer)
	if err != nil {
		return call.Media{}, err
	}
	media := mediaAt(a.Offerer, a.Codec)
	return media, checkAddresses(media, g.Address)
}

func answer(ours sdp.Endpoint, offer *sdp.Description) (*sdp.Description, *sdp.Agreement, error) {
	d, err := ours.Answer(offer)
	if err != nil {
		return nil, nil, err
	}
	a, err := sdp.Agree(offer, d)
	return d, a, err
}

// mediaAt returns media that go to an endpoint with speech.
func mediaAt(e sdp.Endpoint, codec sdp.Codec) call.Media {
	speech := e.Speech.Address
	media := call.Media{
		Speech: speech, RTCP: cmp.Or(e.Speech.RTCP, netip.AddrPortFrom(speech.Addr(), speech.Port()+1)),
		Codec: codec, ReceivePayloadType: codec.PayloadType, MaxPacketTime: e.Speech.MaxPacketTime,
		Send: true, Receive: true, FloorControl: true,
	}
	if e.Floor != nil {
		media.Floor, media.Queueing = e.Floor.Address, e.Floor.Queueing
	}
	return media
}

// checkAddresses keeps a stranger's SDP from aiming the user's speech at a third party, or at one of its services.
func checkAddresses(media call.Media, want netip.Addr) error {
	if !media.Floor.IsValid() {
		return fmt.Errorf("%w: it has no floor control", sdp.ErrNotAcceptable)
	}
	for _, a := range []netip.AddrPort{media.Speech, media.RTCP, media.Floor} {
		if a.Addr() != want || a.Port() < firstUserPort || a.Port() == monp.Port {
			return fmt.Errorf("%w: media at %v, want %v and a port from %d up that is not MONP's", sdp.ErrNotAcceptable, a, want, firstUserPort)
		}
	}
	return nil
}
