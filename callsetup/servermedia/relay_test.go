package servermedia_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
)

// A plane is one server's media machines with no call control: the test plays that.
type plane struct {
	testing.TB
	now   time.Time
	rand  *rand.ChaCha8
	calls []*servermedia.Call
	ends  []*end // by dialog, from 1
	other []servermedia.Output

	spk     mikey.Key
	partner *servermedia.Keys
}

// An end is a client or a partner at the far end of one dialog. It speaks literal packets.
type end struct {
	*plane
	id       participating.ID
	host     netip.Addr
	endpoint *servermedia.Endpoint
	srtp     *media.SRTP
	member   controlling.Member
	inbox    []servermedia.Send
}

func newPlane(t testing.TB) *plane {
	p := &plane{TB: t, now: time.Unix(1e9, 0), rand: rand.NewChaCha8([32]byte{})}
	var err error
	p.partner, err = servermedia.NewPartnerKeys(p.rand)
	p.must(err)
	p.spk = p.newKey(mikey.SPK)
	p.partner.SetSPK(p.spk)
	return p
}

func (p *plane) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func (p *plane) newKey(purpose mikey.Purpose) mikey.Key {
	key, err := mikey.NewKey(p.rand, purpose)
	p.must(err)
	return key
}

func (p *plane) newEnd(keys *servermedia.Keys, key mikey.Key, sipHost netip.Addr) *end {
	e := &end{plane: p, id: participating.ID(len(p.ends) + 1), srtp: new(media.SRTP)}
	e.host = netip.AddrFrom4([4]byte{192, 0, 2, byte(e.id)})
	e.member = controlling.Member{Leg: e.id, Floor: floor.Join{Member: floor.Member{ID: floor.MemberID(e.id), UserID: fmt.Sprint("u", e.id)}}}
	e.useKey(key)
	var err error
	e.endpoint, err = servermedia.NewEndpoint(servermedia.EndpointConfig{Dialog: e.id, Keys: keys, Host: sipHost})
	p.must(err)
	p.ends = append(p.ends, e)
	return e
}

func (e *end) useKey(key mikey.Key) {
	e.must(e.srtp.SetSendKey(media.MasterKey(key.ControlSRTP())))
	e.must(e.srtp.AddReceiveKey(media.MasterKey(key.ControlSRTP())))
}

func (p *plane) newClient() *end {
	keys, csk := new(servermedia.Keys), p.newKey(mikey.CSK)
	keys.SetCSK(csk)
	return p.newEnd(keys, csk, router.Addr())
}

func (p *plane) newPeer() *end { return p.newEnd(p.partner, p.spk, netip.Addr{}) }

func (e *end) at(port servermedia.Port) netip.AddrPort {
	return netip.AddrPortFrom(e.host, 4000+uint16(port))
}

func (p *plane) carryOut(outputs []servermedia.Output, err error) {
	p.Helper()
	p.must(err)
	for _, output := range outputs {
		if o, ok := output.(servermedia.Send); ok {
			p.ends[o.Dialog-1].inbox = append(p.ends[o.Dialog-1].inbox, o)
		} else {
			p.other = append(p.other, output)
		}
	}
}

func (p *plane) start(start controlling.StartMedia, ends ...*end) *servermedia.Call {
	p.Helper()
	call, err := servermedia.NewCall(servermedia.CallConfig{Start: start, Rand: p.rand})
	p.must(err)
	p.calls = append(p.calls, call)
	p.attach(call, ends...)
	return call
}

func (p *plane) attach(call *servermedia.Call, ends ...*end) {
	p.Helper()
	attach, endpoints := controlling.Attach{}, map[controlling.ID]*servermedia.Endpoint{}
	for _, e := range ends {
		p.carryOut(e.endpoint.Handle(p.now, servermedia.Signal{Output: participating.SetMedia{
			Dialog: e.id, Leg: e.id, Speech: e.at(servermedia.SpeechPort), RTCP: e.at(servermedia.RTCPPort), Floor: e.at(servermedia.FloorPort),
			Secure: true, Direction: sdp.SendReceive,
		}}))
		attach.Members, endpoints[e.id] = append(attach.Members, e.member), e.endpoint
	}
	p.carryOut(call.Handle(p.now, servermedia.Control{Output: attach, Endpoints: endpoints}))
}

func (p *plane) relay(ends ...*end) *servermedia.Call {
	return p.start(controlling.StartMedia{Relay: true}, ends...)
}

func (p *plane) wait(d time.Duration) {
	for end := p.now.Add(d); p.now.Before(end); {
		p.now = p.now.Add(250 * time.Millisecond)
		for _, call := range p.calls {
			if at, running := call.Deadline(); running && !at.After(p.now) {
				p.carryOut(call.Handle(p.now, servermedia.Tick{}))
			}
		}
	}
}

// told returns the outputs of one type since the last time.
func told[T servermedia.Output](p *plane) (all []T) {
	p.other = slices.DeleteFunc(p.other, func(o servermedia.Output) bool {
		t, ok := o.(T)
		if ok {
			all = append(all, t)
		}
		return ok
	})
	return all
}

func (e *end) seal(packet string) []byte {
	sealed, err := e.srtp.ProtectRTCP(nil, octets(e, packet))
	e.must(err)
	return sealed
}

func (e *end) sendFrom(from netip.AddrPort, port servermedia.Port, data []byte) {
	e.Helper()
	e.carryOut(e.endpoint.Handle(e.now, servermedia.Receive{Port: port, From: from, Data: data}))
}

func (e *end) send(port servermedia.Port, data []byte) { e.sendFrom(e.at(port), port, data) }
func (e *end) says(packet string)                      { e.send(servermedia.FloorPort, e.seal(packet)) }

func (e *end) take(port servermedia.Port) (sent []servermedia.Send) {
	e.inbox = slices.DeleteFunc(e.inbox, func(s servermedia.Send) bool {
		if s.Port == port {
			sent = append(sent, s)
		}
		return s.Port == port
	})
	return sent
}

// opened returns what has come to a port under the end's key.
func (e *end) opened(port servermedia.Port) (packets [][]byte) {
	e.Helper()
	for _, s := range e.take(port) {
		plain, err := e.srtp.UnprotectRTCP(nil, s.Data)
		e.must(err)
		packets = append(packets, plain)
	}
	return packets
}

// gets checks the floor messages that have come. A dot stands for any digit.
func (e *end) gets(want ...string) (packets [][]byte) {
	e.Helper()
	packets = e.opened(servermedia.FloorPort)
	same := func(packet []byte, want string) bool {
		return slices.EqualFunc([]byte(hex.EncodeToString(packet)), []byte(strings.ReplaceAll(want, " ", "")),
			func(got, want byte) bool { return got == want || want == '.' })
	}
	if !slices.EqualFunc(packets, want, same) {
		e.Fatalf("end %d gets\n%x, want\n%s", e.id, packets, want)
	}
	return packets
}

// Floor messages by TS 24.380 8.2, with the SSRC left open.
const (
	requestOf = "80cc0003 %s 4d435054 00020500"                   // at priority 5
	grantedOf = "91cc0005 %s 4d435054 0102001e 0e060000 beef0000" // for 30 s and SSRC beef, with a request for an Ack
	releaseOf = "84cc0002 %s 4d435054"
	idleOf    = "85cc0004 %s 4d435054 08020007 70020102" // with a field that we do not know

	clientSSRC, hostSSRC, anySSRC = "0000000c", "0000000a", "........"
)

var with = fmt.Sprintf

func TestARelayProtectsEachHopByItself(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	client.member.Floor.Member.FloorSSRC, host.member.Floor.Member.FloorSSRC = new(uint32(0x11)), new(uint32(0x22))
	call := p.relay(client, host)

	client.says(with(requestOf, clientSSRC))
	host.gets(with(requestOf, "00000022"))
	host.says(with(grantedOf, hostSSRC))
	client.gets(with(grantedOf, "00000011"))
	if talkers := call.Talkers(); !slices.Equal(talkers, []controlling.ID{client.id}) {
		t.Errorf("talkers %v", talkers)
	}
	for _, way := range [][2]*end{{client, host}, {host, client}} {
		way[0].send(servermedia.SpeechPort, octets(t, speech))
		if got := way[1].take(servermedia.SpeechPort); len(got) != 1 || !bytes.Equal(got[0].Data, octets(t, speech)) || len(way[0].inbox) > 0 {
			t.Errorf("speech from end %d: %v", way[0].id, got)
		}
	}
	client.says(with(releaseOf, clientSSRC))
	host.gets(with(releaseOf, "00000022"))
	host.says(with(idleOf, hostSSRC))
	client.gets(with(idleOf, "00000011"))
	if got := fmt.Sprintf("%T", told[servermedia.FloorChanged](p)[1].What); got != "floor.BurstEnded" || call.Talkers() != nil {
		t.Errorf("after the release: %s, talkers %v", got, call.Talkers())
	}

	client.send(servermedia.FloorPort, host.seal(with(requestOf, clientSSRC)))
	host.send(servermedia.FloorPort, client.seal(with(idleOf, hostSSRC)))
	host.send(servermedia.FloorPort, octets(t, with(idleOf, hostSSRC)))
	client.gets()
	host.gets()
}

func TestCallControlStaysOnItsHop(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	p.relay(client, host)
	const disconnect, acknowledgement = "91cc0002 %s 4d435043", "82cc0003 %s 4d435043 06020000"
	for _, message := range []string{disconnect, acknowledgement, "8fcc0002 %s 4d435043"} {
		host.says(with(message, hostSSRC))
		client.says(with(message, clientSSRC))
	}
	client.gets()
	host.gets()
	if tells := told[servermedia.Tell](p); len(tells) != 1 || tells[0].Event.(participating.ReceiveControl).Dialog != client.id {
		t.Errorf("call control is told %+v", tells)
	}
}

func TestARelayPassesOnOnlyAnAliasThatIsActive(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	client.member.Shown.Aliases = []string{"ab"}
	p.relay(client, host)
	client.says("80cc0003 0000000c 4d435054 11026162")
	client.says("80cc0004 0000000c 4d435054 11027879 11027879")
	host.gets("80cc0003 ........ 4d435054 11026162", "80cc0002 ........ 4d435054")
}

func TestFloorMessagesThatOvertakeTheAnswerAreKept(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	host.says(with(idleOf, hostSSRC))
	host.sendFrom(elsewhere, servermedia.FloorPort, host.seal(with(releaseOf, hostSSRC)))
	p.wait(2 * time.Second)
	call := p.relay(client)
	host.says(with(grantedOf, hostSSRC))
	client.says(with(requestOf, clientSSRC))
	p.attach(call, host)
	client.gets(with(idleOf, anySSRC), with(grantedOf, anySSRC))
	host.gets(with(requestOf, anySSRC))
}

func TestARelayFindsAClientBehindNAT(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	p.relay(client, host)
	host.says(with(grantedOf, hostSSRC))
	client.inbox = nil // it went to the private address
	client.sendFrom(router, servermedia.FloorPort, client.seal("80c90001"+clientSSRC))
	if len(client.inbox) != 1 || client.inbox[0].To != router {
		t.Fatalf("sent %+v", client.inbox)
	}
	client.gets(with(grantedOf, anySSRC))
}

func TestAPartnersPacketIsTakenOnce(t *testing.T) {
	p := newPlane(t)
	client, host, otherClient, otherHost := p.newClient(), p.newPeer(), p.newClient(), p.newPeer()
	p.relay(client, host)
	p.relay(otherClient, otherHost)
	granted := host.seal(with(grantedOf, hostSSRC))
	host.sendFrom(elsewhere, servermedia.FloorPort, granted)
	client.gets()
	host.send(servermedia.FloorPort, granted)
	client.gets(with(grantedOf, anySSRC))

	for ssrc := range 300 { // more streams than one SRTP context remembers
		host.send(servermedia.RTCPPort, host.seal(with("80c90001 %08x", 0x1000+ssrc)))
	}
	client.says(with(requestOf, clientSSRC))
	ours := host.take(servermedia.FloorPort)[0].Data
	for _, e := range []*end{host, otherHost} {
		e.send(servermedia.FloorPort, granted)
		e.send(servermedia.FloorPort, ours)
	}
	client.gets()
	otherClient.gets()
	if dropped := told[servermedia.Dropped](p); len(dropped) != 5 {
		t.Errorf("dropped %v", dropped)
	}
}

func TestAPartnerMayNumberAllLegsAsOneStream(t *testing.T) {
	p := newPlane(t)
	sealer := p.newPeer()
	var clients, hosts []*end
	var packets [][]byte
	for range 200 {
		client, host := p.newClient(), p.newPeer()
		p.relay(client, host)
		clients, hosts, packets = append(clients, client), append(hosts, host), append(packets, sealer.seal(with(idleOf, hostSSRC)))
	}
	for _, i := range rand.New(p.rand).Perm(len(hosts)) {
		hosts[i].send(servermedia.FloorPort, packets[i])
		hosts[i].send(servermedia.FloorPort, packets[(i+1)%len(hosts)][:20])
		clients[i].gets(with(idleOf, anySSRC))
	}
	for i, host := range hosts {
		host.send(servermedia.FloorPort, packets[(i+1)%len(hosts)])
		clients[i].gets()
	}
}

func TestTheHostGivesEachLegToAPartnerItsOwnStream(t *testing.T) {
	p := newPlane(t)
	local, one, two := p.newClient(), p.newPeer(), p.newPeer()
	p.start(controlling.StartMedia{Floor: &floor.ServerConfig{}}, local, one, two)
	local.inbox, one.inbox, two.inbox = nil, nil, nil
	local.says(with(requestOf, clientSSRC))
	a, b := one.inbox[0].Data, two.inbox[0].Data
	if bytes.Equal(a[4:8], b[4:8]) || binary.BigEndian.Uint32(a[len(a)-8:])&^(1<<31) < 1000 || !bytes.HasSuffix(a, p.spk.ID.Bytes()) {
		t.Errorf("want an SSRC for each, a random first index and the SPK-ID:\n%x\n%x", a, b)
	}
	if taken := one.opened(servermedia.FloorPort)[0]; taken[0] != 0x82 {
		t.Errorf("%x is no Floor Taken", taken)
	}
}

func TestANewSPKIsUsedInRunningCalls(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	p.relay(client, host)
	host.says(with(idleOf, hostSSRC))
	next := p.newKey(mikey.SPK)
	p.partner.SetSPK(next)
	host.says(with(idleOf, hostSSRC))
	host.useKey(next)
	host.says(with(idleOf, hostSSRC))
	client.gets(with(idleOf, anySSRC), with(idleOf, anySSRC), with(idleOf, anySSRC))
	client.says(with(requestOf, clientSSRC))
	if sent := host.inbox[0].Data; !bytes.HasSuffix(sent, next.ID.Bytes()) {
		t.Errorf("sent %x", sent)
	}
}

func TestAPartnersDeadMediaIsNoticed(t *testing.T) {
	for name, reportsInSilence := range map[string]bool{"it reported in silence": true, "it never did": false} {
		t.Run(name, func(t *testing.T) {
			p := newPlane(t)
			client, host := p.newClient(), p.newPeer()
			p.relay(client, host)
			for range 12 {
				if reportsInSilence {
					host.send(servermedia.RTCPPort, host.seal("80c90001"+hostSSRC))
				}
				p.wait(5 * time.Second)
			}
			reports := host.opened(servermedia.RTCPPort)
			if len(reports) != 12 || len(client.inbox) > 0 || told[servermedia.PartnerSilent](p) != nil {
				t.Fatalf("in a silent minute: %d reports to the host, %d packets to the client", len(reports), len(client.inbox))
			}
			p.wait(40 * time.Second)
			if silent := told[servermedia.PartnerSilent](p); (len(silent) == 1 && silent[0].Dialog == host.id) != reportsInSilence {
				t.Errorf("told %+v", silent)
			}
		})
	}
}

func TestARelayPassesOnNoFloodOfReleases(t *testing.T) {
	p := newPlane(t)
	client, host := p.newClient(), p.newPeer()
	p.relay(client, host)
	for range 100 {
		client.says(with(releaseOf, clientSSRC))
		host.says(with(idleOf, hostSSRC))
	}
	if up, down := len(host.take(servermedia.FloorPort)), len(client.inbox); up != 40 || down != 100 {
		t.Errorf("%d went to the host, %d to the client", up, down)
	}
	host.says(with(grantedOf, hostSSRC))
	client.says(with(releaseOf, clientSSRC))
	host.gets(with(releaseOf, anySSRC))
}

func FuzzRelay(f *testing.F) {
	f.Add(byte(0), octets(f, with(requestOf, clientSSRC)+with(releaseOf, clientSSRC)))
	f.Add(byte(1), octets(f, with(grantedOf, hostSSRC)+with(idleOf, hostSSRC)))
	f.Add(byte(3), octets(f, "80c90001"+hostSSRC))
	f.Fuzz(func(t *testing.T, where byte, packet []byte) {
		p := newPlane(t)
		p.relay(p.newClient(), p.newPeer())
		from, to, port := p.ends[where&1], p.ends[1-where&1], servermedia.FloorPort-servermedia.Port(where>>1%3)
		if sealed, err := from.srtp.ProtectRTCP(nil, packet); err == nil && port != servermedia.SpeechPort {
			packet = sealed
		}
		from.send(port, packet)
		for _, passed := range to.opened(servermedia.FloorPort) {
			if string(passed[8:12]) != "MCPT" {
				t.Fatalf("passed on %x", passed)
			}
		}
		if len(from.inbox) > 0 {
			t.Fatalf("sent back %+v", from.inbox)
		}
	})
}
