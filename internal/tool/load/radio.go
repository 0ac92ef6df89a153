package load

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

var errNoAnswer = errors.New("no answer")

// patience is how long a datagram may take before it counts as lost. None is sent again.
const patience = 10 * time.Second

// A radio is one member's floor control and speech. One goroutine drives it.
type radio struct {
	speech, floor *net.UDPConn
	protected     bool
	terms         atomic.Pointer[call.Media]
	onSpeech      func()

	// joined gets a value for any floor message, the first of which shows that the
	// server has put the member in the call.
	joined  chan error
	awaited atomic.Pointer[expectation]

	controlMu sync.Mutex
	control   media.SRTP

	// These belong to the driver.
	mouth         media.SRTP
	packetizer    media.Packetizer
	plain, sealed []byte

	// These belong to the readers.
	ears                      media.SRTP
	openedSpeech, openedFloor []byte
}

// An expectation is a datagram that the driver waits for.
type expectation struct {
	from    netip.AddrPort
	matches func(floor.Message) bool // nil for an echo
	arrived chan time.Time
}

func newRadio(u *user, gmk mikey.Key, onSpeech func(), readers *sync.WaitGroup) (r *radio, err error) {
	r = &radio{protected: u.protection != nil, onSpeech: onSpeech, joined: make(chan error, 1)}
	if r.protected {
		csk := media.MasterKey(u.protection.Key.ControlSRTP())
		err := errors.Join(r.control.SetSendKey(csk), r.control.AddReceiveKey(csk), r.mouth.SetSendKey(media.MasterKey(gmk.TalkerSRTP(u.id))))
		if err != nil {
			return nil, err
		}
		r.ears.Lookup = func(mki []byte) (media.MasterKey, bool) {
			key, ok := gmk.ListenerSRTP(mki)
			return media.MasterKey(key), ok
		}
	}
	if r.speech, err = listen(); err != nil {
		return nil, err
	}
	if r.floor, err = listen(); err != nil {
		r.speech.Close()
		return nil, err
	}
	readers.Go(func() { readAll(r.speech, r.receiveSpeech) })
	readers.Go(func() { readAll(r.floor, r.receiveFloor) })
	return r, nil
}

func (r *radio) close() {
	r.speech.Close()
	r.floor.Close()
}

func (r *radio) ports() call.Ports {
	return call.Ports{Speech: addressOf(r.speech), Floor: addressOf(r.floor)}
}

// tune takes only the ports from the server's SDP, so that nothing can leave loopback.
func (r *radio) tune(m call.Media) {
	m.Speech, m.Floor = onLoopback(m.Speech.Port()), onLoopback(m.Floor.Port())
	r.terms.Store(&m)
}

func (r *radio) receiveSpeech(packet []byte, _ netip.AddrPort) {
	if r.protected {
		var err error
		if packet, err = r.ears.UnprotectRTP(r.openedSpeech[:0], packet); err != nil {
			return
		}
		r.openedSpeech = packet
	}
	if len(packet) > len(speechPayload) {
		r.onSpeech()
	}
}

func (r *radio) receiveFloor(packet []byte, from netip.AddrPort) {
	want := r.awaited.Load()
	if want != nil && want.matches == nil && want.from == from {
		offer(want.arrived, time.Now())
		return
	}
	if r.protected {
		var err error
		r.controlMu.Lock()
		packet, err = r.control.UnprotectRTCP(r.openedFloor[:0], packet)
		r.controlMu.Unlock()
		if err != nil {
			return
		}
		r.openedFloor = packet
	}
	m, _, err := floor.ParseMessage(packet)
	if err != nil {
		return
	}
	if want != nil && want.from == from && want.matches(m) {
		offer(want.arrived, time.Now())
	}
	offer(r.joined, nil)
}

func is[M floor.Message](m floor.Message) bool {
	_, ok := m.(M)
	return ok
}

// request times a Floor Request until its Floor Granted, with the protection of both.
func (r *radio) request(ctx context.Context) (time.Duration, error) {
	return r.ask(ctx, &floor.Request{SSRC: r.terms.Load().ControlSSRC, Priority: new(uint8(1))}, is[*floor.Granted])
}

// release times a Floor Release until its Floor Idle.
func (r *radio) release(ctx context.Context) (time.Duration, error) {
	r.packetizer.EndBurst()
	return r.ask(ctx, &floor.Release{SSRC: r.terms.Load().ControlSSRC}, is[*floor.Idle])
}

func (r *radio) ask(ctx context.Context, m floor.Message, answer func(floor.Message) bool) (time.Duration, error) {
	return r.exchange(ctx, r.terms.Load().Floor, answer, func() (packet []byte, err error) {
		if r.plain, err = m.AppendBinary(r.plain[:0]); err != nil || !r.protected {
			return r.plain, err
		}
		r.controlMu.Lock()
		defer r.controlMu.Unlock()
		r.sealed, err = r.control.ProtectRTCP(r.sealed[:0], r.plain)
		return r.sealed, err
	})
}

// echo times a datagram of a protected Floor Request's size, by the same socket and reader.
func (r *radio) echo(ctx context.Context, at netip.AddrPort) (time.Duration, error) {
	const size = 40
	return r.exchange(ctx, at, nil, func() ([]byte, error) { return make([]byte, size), nil })
}

func (r *radio) exchange(
	ctx context.Context,
	with netip.AddrPort,
	answer func(floor.Message) bool,
	build func() ([]byte, error),
) (time.Duration, error) {
	want := &expectation{with, answer, make(chan time.Time, 1)}
	r.awaited.Store(want)
	defer r.awaited.Store(nil)
	start := time.Now()
	packet, err := build()
	if err == nil {
		_, err = r.floor.WriteToUDPAddrPort(packet, with)
	}
	if err != nil {
		return 0, err
	}
	select {
	case at := <-want.arrived:
		return at.Sub(start), nil
	case <-time.After(patience):
		return 0, errNoAnswer
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// speechPayload is one bandwidth-efficient AMR-WB frame at 12.65 kbit/s (RFC 4867 4.3).
var speechPayload = [33]byte{0xf1, 0x40}

// speak sends 20 ms of speech.
func (r *radio) speak(to netip.AddrPort) (err error) {
	terms := r.terms.Load()
	r.packetizer.SSRC, r.packetizer.PayloadType = terms.SSRC, terms.Codec.PayloadType
	r.plain = r.packetizer.AppendPacket(r.plain[:0], time.Now(), speechPayload[:], media.FrameDuration)
	packet := r.plain
	if r.protected {
		if r.sealed, err = r.mouth.ProtectRTP(r.sealed[:0], r.plain); err != nil {
			return err
		}
		packet = r.sealed
	}
	_, err = r.speech.WriteToUDPAddrPort(packet, to)
	return err
}
