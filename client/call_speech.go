package client

import (
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/media"
)

// Errors about speech, for errors.Is.
var (
	// ErrCodec is returned for speech in another codec than the call's [call.Info.Codec].
	ErrCodec = clientmedia.ErrCodec
	// ErrMode is returned for an AMR-WB frame whose mode is not in the call's [Limits].
	ErrMode = clientmedia.ErrMode
)

const audioBuffer = 64 // packets

// Audio is the speech of one RTP packet, to play or record. Packets come as they arrived:
// to play them, put them through a [media.JitterBuffer].
type Audio struct {
	// Talker is an MCPTT ID. It is empty only if the server does not name the talker:
	// under privacy, in a group call without floor control, or if its Floor Taken is lost.
	Talker  string
	Arrived time.Time
	Frames  []media.Frame // in an AMR-WB call
	PCMU    []byte        // in a PCMU call

	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	Marker    bool // the first packet of a talk burst, or of speech after a pause in it
}

// Arrival returns the packet as a [media.JitterBuffer] takes it.
func (a Audio) Arrival() media.Arrival {
	return media.Arrival{
		At: a.Arrived, SSRC: a.SSRC, Sequence: a.Sequence, Timestamp: a.Timestamp, Marker: a.Marker, Frames: a.Frames, PCMU: a.PCMU,
	}
}

// Limits are what the other end allows the user's speech, for setting up an encoder.
type Limits = clientmedia.Limits

// Audio returns the channel of received speech. It holds 64 packets, and then loses the
// oldest. It is closed when the call ends or, if the server ends it, 300 ms later, so
// that no last packet is lost. [BurstEnded] tells when a talker has finished.
func (k *Call) Audio() <-chan Audio { return k.audio }

// SendAMRWB sends up to 12 frames at once: the caller keeps the pace of one frame in 20 ms.
// They go in one packet, if the call's [Limits] allow. Pass [media.NoData] frames too: they
// are not sent, but they keep the timestamps running.
//
// Without the floor the error is [ErrNoFloor]. If the call is to be encrypted and its key
// is missing, it is [media.ErrNoKey].
//
// If a move within a cluster costs the user the floor, keep sending: the client then asks for
// it again, as [Call.Talk] describes. Speech is dropped until it is granted, with no error.
func (k *Call) SendAMRWB(frames ...media.Frame) error {
	return k.speak(clientmedia.Speak{Frames: frames})
}

// SendPCMU is like SendAMRWB for up to 240 ms of G.711 µ-law. See [media.EncodePCMU].
func (k *Call) SendPCMU(samples []byte) error { return k.speak(clientmedia.Speak{PCMU: samples}) }

func (k *Call) speak(speech clientmedia.Speak) error {
	return k.c.act(func() error {
		k := k.latest()
		if k.bridges() {
			return nil
		}
		return k.feedMedia(speech)
	})
}

// Limits returns the AMR-WB modes and the packet time that the call allows now.
// [LimitsChanged] tells of a change.
func (k *Call) Limits() Limits {
	return read(k.c, func() Limits {
		k.noteMedia()
		return k.limits
	})
}

// Stats returns the loss, jitter and round trip of the call's speech so far, or at its end.
func (k *Call) Stats() media.Stats {
	return read(k.c, func() media.Stats {
		k.noteMedia()
		return k.stats
	})
}

// noteMedia keeps what the user may ask for after the call.
func (k *Call) noteMedia() {
	if k.ports != nil {
		k.limits, k.stats = k.ports.machine.Limits(), k.ports.machine.Stats()
	}
}

// actOnMedia takes the lock for a user's action.
func (k *Call) actOnMedia(ev clientmedia.Event) error {
	return k.c.act(func() error { return k.feedMedia(ev) })
}

func (k *Call) feedMedia(ev clientmedia.Event) error {
	if k.ports == nil {
		return call.ErrEnded
	}
	return k.ports.feed(ev)
}

// superseded reports that a later call of the same group has speech. A node that is cut off from its cluster may
// keep the earlier one up for a moment, with a talker of its own.
func (k *Call) superseded() bool {
	if k.number == k.c.calls.started || k.info.Group == "" || k.direct {
		return false
	}
	for _, later := range k.c.calls.byID {
		same := later.info.Group == k.info.Group && later.info.Broadcast == k.info.Broadcast && !later.direct
		if same && later.number > k.number && later.heard {
			return true
		}
	}
	return false
}

// hear makes room by dropping the oldest packet.
func (k *Call) hear(audio Audio) {
	if k.superseded() {
		return
	}
	k.heard = true
	for {
		select {
		case k.audio <- audio:
			return
		default:
		}
		select {
		case <-k.audio:
		default:
		}
	}
}
