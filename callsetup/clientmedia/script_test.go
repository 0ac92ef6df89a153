package clientmedia_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	user, group                        = "alice", "fire"
	speechSSRC, floorSSRC, serversSSRC = 1, 2, 3
)

var (
	epoch       = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	ourPorts    = portsAt("192.0.2.10")
	serverPorts = portsAt("192.0.2.1")
)

func portsAt(host string) call.Ports {
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(host), port) }
	return call.Ports{Speech: at(5000), RTCP: at(5001), Floor: at(5002)}
}

// A player drives a machine by the commands of a transcript, in the place of its server,
// its call machine and its user. testdata/README.md lists the commands.
type player struct {
	testing.TB
	*clientmedia.Machine
	now    time.Time
	id     call.ID
	info   call.Info
	agreed call.Media
	out    []clientmedia.Output // of the last command
	lines  []string             // the same as text, with its error
}

// newPlayer's machine draws zeros, so that sequence numbers and timestamps start at 0.
func newPlayer(t testing.TB, cfg clientmedia.Config) *player {
	cfg.User, cfg.Ports, cfg.Rand = cmp.Or(cfg.User, user), ourPorts, bytes.NewReader(make([]byte, 1<<14))
	return &player{TB: t, Machine: keytest.Must(clientmedia.NewMachine(cfg)), now: epoch, agreed: call.Media{
		Speech: serverPorts.Speech, RTCP: serverPorts.RTCP, Floor: serverPorts.Floor, Codec: sdp.AMRWB(99), ReceivePayloadType: 99,
		Send: true, Receive: true, SSRC: speechSSRC, ControlSSRC: floorSSRC, FloorControl: true,
	}}
}

func (p *player) handle(ev clientmedia.Event) {
	out, err := p.Handle(p.now, ev)
	p.out = append(p.out, out...)
	for _, o := range out {
		if line := p.describe(o); line != "" {
			p.lines = append(p.lines, line)
		}
	}
	if err != nil {
		p.lines = append(p.lines, "error: "+err.Error())
	}
}

func (p *player) signal(outputs ...call.Output) {
	for _, o := range outputs {
		p.handle(clientmedia.Signal{Output: o})
	}
}

// receive overwrites the datagram afterwards, as a reader that uses its buffer again would.
func (p *player) receive(port clientmedia.Port, data []byte) {
	data = bytes.Clone(data)
	p.handle(clientmedia.Receive{Port: port, From: serverPorts.Speech, Data: data})
	clear(data)
}

// do carries out commands, and keeps the outputs of the last.
func (p *player) do(commands string) {
	for command := range strings.SplitSeq(commands, ";") {
		p.out, p.lines = nil, nil
		p.command(strings.Fields(command))
	}
}

type arguments []string

func (a arguments) has(word string) bool { return slices.Contains(a, word) }

func (a arguments) text(name string) string {
	for _, word := range a {
		if value, ok := strings.CutPrefix(word, name+"="); ok {
			return value
		}
	}
	return ""
}

// number returns nil for one that is absent.
func (a arguments) number(name string) *uint32 {
	if n, err := strconv.ParseUint(a.text(name), 10, 32); err == nil {
		return new(uint32(n))
	}
	return nil
}

func (p *player) command(a arguments) {
	switch a[0] {
	case "call":
		p.ring(a)
		p.establish(a)
	case "ring":
		p.ring(a)
	case "establish":
		p.establish(a)
	case "agree":
		p.agree(a)
	case "end":
		p.signal(call.Ended{Call: p.id})
	case "fail":
		p.signal(call.Ended{Call: p.id, Err: call.ErrTimeout})
	case "free":
		p.signal(call.ReleasePorts{Ports: ourPorts})
	case "stranger":
		p.signal(call.Ended{Call: p.id + 1}, call.ReleasePorts{Ports: serverPorts}, call.Started{Call: p.id + 1, Ports: serverPorts})
	case "wait":
		p.wait(keytest.Must(time.ParseDuration(a[1])))
	case "server":
		p.receive(clientmedia.FloorPort, floorDatagram(a))
	case "rtp":
		p.receive(clientmedia.SpeechPort, rtpPacket(a))
	case "bearer":
		p.handle(clientmedia.ReceiveMulticast{Speech: rtpPacket(a)})
	case "rtcp":
		p.receive(clientmedia.RTCPPort, keytest.Hex(strings.Join(a[1:], "")))
	case "speak":
		p.handle(clientmedia.Speak{Frames: framesOf(a[1])})
	case "samples":
		p.handle(clientmedia.Speak{PCMU: make([]byte, keytest.Must(strconv.Atoi(a[1])))})
	case "stats":
		s := p.Stats()
		p.lines = append(p.lines, fmt.Sprintf("sent %d, received %d, lost %d, jitter %v, round trip %v",
			s.PacketsSent, s.PacketsReceived, s.PacketsLost, s.Jitter, s.RoundTrip))
	default:
		p.handle(map[string]clientmedia.Event{
			"press": clientmedia.PressTalk{}, "release": clientmedia.ReleaseTalk{}, "stop": clientmedia.StopListening{},
			"displaced": clientmedia.NetworkChanged{Displaced: true}, "mbms": clientmedia.BearerJoined{},
		}[a[0]])
	}
}

func (p *player) ring(a arguments) {
	p.id++
	p.info = call.Info{
		Kind: call.Prearranged, Group: group, Incoming: !a.has("outgoing"), FloorControl: !a.has("nofloor"), Encrypted: a.has("protected"),
	}
	if a.has("private") {
		p.info.Kind, p.info.Group, p.info.Peer = call.Private, "", "bob"
	}
	if a.has("pcmu") {
		p.info.Codec, p.agreed.Codec, p.agreed.ReceivePayloadType = call.PCMU, sdp.PCMU(), 0
	}
	p.signal(call.Started{Call: p.id, Ports: ourPorts, Info: p.info})
}

func (p *player) establish(a arguments) {
	p.agree(a)
	start := call.StartMedia{Call: p.id}
	if a.has("asking") {
		start.Floor = call.FloorPending
	}
	p.signal(call.Established{Call: p.id, Info: p.info}, start)
}

func (p *player) agree(a arguments) {
	p.agreed.Codec.AMR.ModeSet, p.agreed.MaxPacketTime = nil, 0
	for _, digit := range []byte(a.text("modes")) {
		p.agreed.Codec.AMR.ModeSet = append(p.agreed.Codec.AMR.ModeSet, digit-'0')
	}
	if ms := a.number("maxptime"); ms != nil {
		p.agreed.MaxPacketTime = time.Duration(*ms) * time.Millisecond
	}
	p.signal(call.ConfigureMedia{Ports: ourPorts, Media: p.agreed})
}

// wait ticks at each deadline, and puts the time since it began before each line.
func (p *player) wait(d time.Duration) {
	start := p.now
	for {
		at, running := p.Deadline()
		if !running || at.After(start.Add(d)) {
			break
		}
		told := len(p.lines)
		p.now = at
		p.handle(clientmedia.Tick{})
		if next, running := p.Deadline(); running && !next.After(at) {
			p.Fatalf("a Tick at %v leaves the deadline at %v", at, next)
		}
		for i, line := range p.lines[told:] {
			if !strings.HasPrefix(line, "report") { // whose time is scattered
				p.lines[told+i] = fmt.Sprintf("%v %s", at.Sub(start), line)
			}
		}
	}
	p.now = start.Add(d)
}

func floorDatagram(a arguments) (datagram []byte) {
	ssrc := *cmp.Or(a.number("from"), new(uint32(serversSSRC)))
	messages := map[string]floor.Message{
		"Taken":   &floor.Taken{SSRC: ssrc, GrantedParty: a.text("by"), AudioSSRC: a.number("ssrc")},
		"Granted": &floor.Granted{SSRC: ssrc, AudioSSRC: a.number("ssrc")},
		"Idle":    &floor.Idle{SSRC: ssrc},
		"Connect": &floor.Connect{SSRC: ssrc},
	}
	for _, word := range a {
		if m := messages[word]; m != nil {
			datagram = keytest.Must(m.AppendBinary(datagram))
		}
	}
	return datagram
}

// rtpPacket holds one bandwidth-efficient frame of 6.60 kbit/s, laid out by RFC 4867 4.3.
func rtpPacket(a arguments) []byte {
	second := byte(*cmp.Or(a.number("type"), new(uint32(99))))
	if a.has("M") {
		second |= 0x80
	}
	sequence := *a.number("seq")
	packet := binary.BigEndian.AppendUint16([]byte{0x80, second}, uint16(sequence))
	packet = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(packet, 320*sequence), *a.number("ssrc"))
	request := byte(*cmp.Or(a.number("cmr"), new(uint32(15))))
	return append(append(packet, request<<4, 0x40), make([]byte, 16)...)
}

// frameLetters has a letter for each frame type: the modes, comfort noise, lost, and no data.
const frameLetters = "012345678C????L-"

func framesOf(letters string) (frames []media.Frame) {
	for _, letter := range letters {
		t := media.FrameType(strings.IndexRune(frameLetters, letter))
		frames = append(frames, media.Frame{Type: t, Data: make([]byte, t.Size())})
	}
	return frames
}

func typeName[T any](v T) string {
	_, name, _ := strings.Cut(fmt.Sprintf("%T", v), ".")
	return name
}

func (p *player) describe(o clientmedia.Output) string {
	switch o := o.(type) {
	case clientmedia.Send:
		return p.describeDatagram(o)
	case clientmedia.Tell:
		return "tell " + typeName(o.Event)
	case clientmedia.Audio:
		line := fmt.Sprintf("Audio %q seq=%d", o.Talker, o.Sequence)
		if held := p.now.Sub(o.Arrived); held != 0 {
			line += fmt.Sprintf(", arrived %v ago", held)
		}
		return line
	case clientmedia.BurstEnded:
		return fmt.Sprintf("BurstEnded %q ssrc=%d seq=%d", o.Talker, o.SSRC, o.Sequence)
	case clientmedia.FloorChanged:
		return typeName(o.What)
	case clientmedia.LimitsChanged:
		return fmt.Sprintf("LimitsChanged modes=%v mode=%d maxptime=%v", o.Limits.Modes, uint8(o.Limits.Mode), o.Limits.MaxPacketTime)
	case clientmedia.Dropped:
		return fmt.Sprintf("Dropped at %v: %v", o.Port, o.Err)
	case clientmedia.CheckAddress:
		return ""
	}
	return typeName(o)
}

func (p *player) describeDatagram(d clientmedia.Send) string {
	if want := []netip.AddrPort{serverPorts.Speech, serverPorts.RTCP, serverPorts.Floor}[d.Port]; d.To != want {
		p.Errorf("the %v port sends to %v", d.Port, d.To)
	}
	if d.Port == clientmedia.RTCPPort {
		return fmt.Sprintf("report %s ssrc=%d blocks=%d", map[byte]string{200: "SR", 201: "RR"}[d.Data[1]], d.Data[7], d.Data[0]&31)
	}
	if m, _, err := floor.ParseMessage(d.Data); err == nil && m != nil {
		return "send " + typeName(m)
	}
	packet, err := media.ParsePacket(d.Data)
	if err != nil || media.IsRTCP(d.Data) || len(packet.Payload) == 0 {
		return fmt.Sprintf("send from %v %x", d.Port, d.Data)
	}
	line := fmt.Sprintf("send RTP ssrc=%d seq=%d ts=%d ", packet.SSRC, packet.Sequence, packet.Timestamp)
	if packet.Marker {
		line += "M "
	}
	speech, err := media.ParseAMRWB(packet.Payload, media.BandwidthEfficient)
	if p.info.Codec == call.PCMU || err != nil {
		return line + fmt.Sprint(len(packet.Payload), " octets")
	}
	for _, f := range speech.Frames {
		line += frameLetters[f.Type : f.Type+1]
	}
	return line
}

// A step is a line of a transcript, with the lines that are indented under it.
type step struct {
	where, commands string
	want            []string
}

func readTranscripts(t testing.TB) (steps []step) {
	for _, name := range keytest.Must(filepath.Glob("testdata/*.txt")) {
		for i, line := range strings.Split(string(keytest.Must(os.ReadFile(name))), "\n") {
			if want, indented := strings.CutPrefix(line, "    "); indented {
				steps[len(steps)-1].want = append(steps[len(steps)-1].want, want)
			} else if line != "" && line[0] != '#' {
				steps = append(steps, step{where: fmt.Sprint(name, ":", i+1), commands: line})
			}
		}
	}
	if len(steps) == 0 {
		t.Fatal("no transcripts")
	}
	return steps
}

func TestTranscripts(t *testing.T) {
	var p *player
	for _, s := range readTranscripts(t) {
		commands, fresh := strings.CutPrefix(s.commands, "new;")
		if fresh {
			p = newPlayer(t, clientmedia.Config{NoReports: !strings.Contains(s.where, "reports")})
		}
		p.do(commands)
		if !slices.Equal(p.lines, s.want) {
			t.Errorf("%s: %s\ngot  %q\nwant %q", s.where, s.commands, p.lines, s.want)
		}
	}
}
