package client

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// ErrCodec is returned for speech in another codec than the call's [call.Info.Codec].
var ErrCodec = errors.New("client: the call uses another codec")

const (
	audioBuffer   = 64                     // packets
	maxPacketTime = 240 * time.Millisecond // the maxptime of TS 26.179
)

// Audio is the speech of one RTP packet, as it arrived: there is no jitter buffer.
type Audio struct {
	Talker string        // the MCPTT ID, if it is known
	Frames []media.Frame // in an AMR-WB call
	PCMU   []byte        // in a PCMU call

	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	Marker    bool // the first packet of a talk burst
}

type speechState struct {
	packetizer    media.Packetizer
	sealer        *media.SRTP // of a private call; nil until there is a key
	opener        *media.SRTP
	groupKeys     []mikey.Key
	privateKeyIDs []mikey.KeyID // the one in use, after the one before it
	gatewayPeer   bool          // a security gateway stands in for the other user
	scratch       [2][]byte
}

// Audio returns the channel of received speech. It holds 64 packets, and then loses the
// oldest. It is closed when the call ends or, if the server ends it, 300 ms later, so
// that no last packet is lost.
func (k *Call) Audio() <-chan Audio { return k.audio }

// SendAMRWB sends up to 12 frames in one packet, at once: the caller keeps the pace of
// one frame in 20 ms. Without the floor the error is [ErrNoFloor]. If the call is to
// be encrypted and its key is missing, it is [media.ErrNoKey].
func (k *Call) SendAMRWB(frames ...media.Frame) error {
	return k.c.act(func() error {
		if err := k.maySend(call.AMRWB); err != nil {
			return err
		}
		speech := media.AMRWB{Packing: packingOf(&k.ports.media), Frames: frames}
		payload, err := speech.AppendBinary(k.scratch[0][:0])
		if err != nil {
			return err
		}
		k.scratch[0] = payload
		return k.sendSpeech(payload, speech.Duration())
	})
}

// SendPCMU is like SendAMRWB for up to 240 ms of G.711 µ-law. See [media.EncodePCMU].
func (k *Call) SendPCMU(samples []byte) error {
	return k.c.act(func() error {
		if err := k.maySend(call.PCMU); err != nil {
			return err
		}
		return k.sendSpeech(samples, time.Duration(len(samples))*time.Second/media.PCMUClockRate)
	})
}

func (k *Call) maySend(codec call.Codec) error {
	switch err := k.check(); {
	case err != nil:
		return err
	case k.info.Codec != codec:
		return fmt.Errorf("%w: %v", ErrCodec, k.info.Codec)
	case !k.ports.media.Send, k.info.FloorControl && (k.participant == nil || k.participant.State() != floor.ParticipantHasPermission):
		return ErrNoFloor
	}
	return nil
}

func packingOf(m *call.Media) media.Packing {
	if m.Codec.AMR.OctetAlign {
		return media.OctetAligned
	}
	return media.BandwidthEfficient
}

func (k *Call) startSpeech() {
	k.packetizer = media.Packetizer{Sequence: uint16(rand.N(1 << 15)), Timestamp: rand.Uint32()}
	k.rekeyGroup()
}

func (k *Call) stopSpeech() {
	k.speechState, k.talkers = speechState{}, nil
	close(k.audio)
}

// tailTime is how long a call that the server has ended still takes speech. Its last
// packets come to another socket than the BYE or Disconnect, and may be behind it.
const tailTime = 300 * time.Millisecond

// maxTailPorts keeps a server that ends call after call from using up the client's sockets.
const maxTailPorts = 64

// A tail is a call in its tailTime.
type tail struct {
	call     *Call
	media    call.Media
	alarm    *alarm
	released bool // the ports close with it
}

func (p *ports) startTail(k *Call) {
	p.endTail()
	p.tail = &tail{call: k, media: p.media, alarm: p.c.newAlarm(p.endTail)}
	p.tail.alarm.set(time.Now().Add(tailTime), true)
}

func (p *ports) endTail() {
	t := p.tail
	if t == nil {
		return
	}
	p.tail = nil
	t.alarm.stop()
	if t.call.stopSpeech(); t.released {
		p.close()
	}
}

func (k *Call) sendSpeech(payload []byte, d time.Duration) error {
	if d == 0 || d > maxPacketTime {
		return fmt.Errorf("client: a packet holds up to %v of speech, not %v", maxPacketTime, d)
	}
	now, m, p := time.Now(), &k.ports.media, &k.packetizer
	p.PayloadType, p.ClockRate, p.SSRC = m.Codec.PayloadType, m.Codec.ClockRate, m.SSRC
	if k.participant != nil {
		if ssrc, assigned := k.participant.AudioSSRC(); assigned {
			p.SSRC = ssrc
		}
	}
	if !k.info.Encrypted {
		k.scratch[1] = p.AppendPacket(k.scratch[1][:0], now, payload, d)
		return k.ports.speech.send(k.scratch[1], m.Speech)
	}
	sealer, err := k.sealerAt(now)
	if err != nil {
		return err
	}
	k.scratch[1] = p.AppendPacket(k.scratch[1][:0], now, payload, d)
	packet, err := sealer.ProtectRTP(k.scratch[0][:0], k.scratch[1])
	if err != nil {
		return err
	}
	k.scratch[0] = packet
	return k.ports.speech.send(packet, m.Speech)
}

// receiveSpeech takes an RTP or SRTP packet, however it came. It keeps none of it.
func (k *Call) receiveSpeech(data []byte) {
	if k.live() {
		k.takeSpeech(data, &k.ports.media)
	}
}

func (k *Call) takeSpeech(data []byte, m *call.Media) {
	if !m.Receive {
		return
	}
	audio, err := k.decode(data, m)
	if err != nil {
		k.c.log.Debug("speech dropped", "error", err)
		return
	}
	if k.heardBefore(audio) {
		return
	}
	k.tellFloor(floor.ReceiveMedia{SSRC: audio.SSRC})
	audio.Talker = k.talker(audio.SSRC)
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

func (k *Call) decode(data []byte, m *call.Media) (Audio, error) {
	if k.info.Encrypted {
		if k.opener == nil {
			return Audio{}, media.ErrNoKey
		}
		plain, err := k.opener.UnprotectRTP(k.scratch[0][:0], data)
		if err != nil {
			return Audio{}, err
		}
		data, k.scratch[0] = plain, plain
	}
	packet, err := media.ParsePacket(data)
	if err != nil {
		return Audio{}, err
	}
	// A protected packet cannot be renumbered on its way, so any dynamic type is AMR-WB.
	const firstDynamicType = 96
	if t := packet.PayloadType; t != m.ReceivePayloadType && (k.info.Codec == call.PCMU || t < firstDynamicType) {
		return Audio{}, fmt.Errorf("%w: payload type %d", ErrCodec, t)
	}
	audio := Audio{SSRC: packet.SSRC, Sequence: packet.Sequence, Timestamp: packet.Timestamp, Marker: packet.Marker}
	if k.info.Codec == call.PCMU {
		audio.PCMU = bytes.Clone(packet.Payload)
		return audio, nil
	}
	speech, err := media.ParseAMRWB(packet.Payload, packingOf(m))
	if err != nil {
		return Audio{}, err
	}
	audio.Frames = speech.Frames
	return audio, nil
}

func (k *Call) talker(ssrc uint32) string {
	if !k.info.Kind.IsGroup() {
		return k.info.Peer
	}
	for _, t := range k.talkers {
		if t.AudioSSRC != nil && *t.AudioSSRC == ssrc || t.AudioSSRC == nil && len(k.talkers) == 1 {
			return t.UserID
		}
	}
	return ""
}
