package cases

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim/simtest"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/server"
)

// The defaults of a target file.
const (
	iutDomain  = "example.org"
	iutPSI     = "sip:mcptt@" + iutDomain
	iutDataPSI = "sip:mcdata@" + iutDomain
	iutGroup   = "sip:group-a@" + iutDomain
)

// guarded is a server that the test has configured and can look into. The simulator is its KMS.
type guarded struct {
	*iut
	server *server.Server
}

func startGuarded(r *sim.Run, options []func(*server.Config)) *guarded {
	host, site := r.Host("192.0.2.1"), (&target.Server{SIP: "192.0.2.1:5060"}).WithDefaults()
	cfg := server.Config{
		Domain: iutDomain, SIPAddress: site.SIP, Groups: []server.Group{{ID: iutGroup}},
		ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
	}
	if cfg.Identity.KMS, cfg.Identity.Protection = r.KMS(), server.ProtectionOff; r.Protected {
		cfg.Identity.Protection = server.ProtectionRequired
	}
	for _, a := range site.Users {
		cfg.Users = append(cfg.Users, server.User{ID: a.ID, Rights: server.DispatcherRights(), ImplicitGroups: []string{iutGroup}})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: a.ID, Priority: iutMemberPriority})
		cfg.Identity.Subscribers = append(cfg.Identity.Subscribers,
			server.Subscriber{PublicID: a.PublicID, SIM: new(aka.NewKeys(a.SIM.K, a.SIM.OP))})
	}
	for _, option := range options {
		option(&cfg)
	}
	running, err := server.Start(r.Context(), cfg)
	r.Must(err)
	r.Cleanup(func() { running.Close() })
	for i, a := range site.Users {
		site.Users[i].Token, err = running.IssueToken(a.ID)
		r.Must(err)
	}
	return &guarded{newIUT(r, site), running}
}

// guard plays a script that is no conformance case, in the clear and protected, with
// all three clients logged in.
func guard(t *testing.T, script func(*guarded), options ...func(*server.Config)) {
	t.Helper()
	for mode, protected := range map[string]bool{"clear": false, "protected": true} {
		t.Run(mode, func(t *testing.T) {
			simtest.Pass(t, sim.Setup{Protected: protected}, 0, func(r *sim.Run) {
				r.Unjudged()
				s := startGuarded(r, options)
				s.login(s.ue1, s.ue2, s.ue3)
				script(s)
			})
		})
	}
}

// withoutC leaves user C out of the group.
func withoutC(cfg *server.Config) {
	cfg.Groups[0].Members, cfg.Users[2].ImplicitGroups = cfg.Groups[0].Members[:2], nil
}

// groupCall sets up a call in which A has the floor and B listens.
func (s *guarded) groupCall() (talker, listener *scriptedLeg) {
	talker = s.ue1.call(scriptedCall{floor: []string{"mc_granted", "mc_implicit_request"}})
	listener = s.ue2.invited(talker).accept("", "")
	talker.accepted()
	talker.floorStarts(listener)
	return talker, listener
}

func (s *guarded) refused(request *sim.Message, status, warning int) *sim.Message {
	res := request.Expect(status)
	got := res.Header("Warning")
	s.Check(warning == 0 || strings.Contains(got, `"`+strconv.Itoa(warning)+" "), "want warning %d, got %q", warning, got)
	if request.Method == "INVITE" {
		res.Ack()
	}
	return res
}

func TestNonMemberIsKeptOut(t *testing.T) {
	guard(t, func(s *guarded) {
		talker, _ := s.groupCall()
		s.refused(s.ue3.call(scriptedCall{}).invite, 403, 116)
		alert := sim.Info(sim.URI("mcptt-request-uri", iutGroup), sim.Bool("alert-ind", true))
		s.refused(s.ue3.request("MESSAGE", sim.AcceptICSI).Send(alert), 403, 120)
		watch := s.ue3.Dialog(s.ue3.publicID, talker.dialog.Target).Request("SUBSCRIBE", s.ue3.contact(), "Event: conference", "Expires: 60")
		s.refused(watch.Send(sim.Info(sim.URI("mcptt-request-uri", iutGroup))), 403, 116)
	}, withoutC)
}

func TestAnotherUsersIdentityIsRefused(t *testing.T) {
	guard(t, func(s *guarded) {
		alert := sim.Info(sim.URI("mcptt-request-uri", iutGroup), sim.Bool("alert-ind", true))
		s.refused(s.ue1.Dialog(s.ue2.publicID, iutPSI).Request("MESSAGE", sim.PreferredService).Send(alert), 404, 141)
	})
}

// TS 24.379 6.3.7.1 and 12.1.3.1 step 2.
func TestARequestMustBeAddressedToTheService(t *testing.T) {
	guard(t, func(s *guarded) {
		alert := sim.Info(sim.URI("mcptt-request-uri", iutGroup), sim.Bool("alert-ind", true))
		to := func(uri string, headers ...string) *sim.Message {
			return s.ue1.Dialog(s.ue1.publicID, uri).Request("MESSAGE", append(headers, sim.PreferredService)...).Send(alert)
		}
		to("sip:other@"+iutDomain, sim.AcceptICSI).Expect(404)
		to("sip:mcptt@elsewhere.example", sim.AcceptICSI).Expect(404)
		to("sip:mcptt@" + strings.ToUpper(iutDomain) + ":5060;transport=udp").Expect(403) // the identity is right
	})
}

func TestEmergencyNeedsTheRight(t *testing.T) {
	guard(t, func(s *guarded) {
		caller := s.ue1.call(scriptedCall{info: []string{sim.Bool("emergency-ind", true)}})
		s.refused(caller.invite, 403, 0).Info().Bool("emergency-ind", false)
		alert := s.ue1.request("MESSAGE", sim.AcceptICSI).Send(sim.Info(sim.URI("mcptt-request-uri", iutGroup), sim.Bool("alert-ind", true)))
		s.refused(alert, 403, 0).Info().Bool("alert-ind", false)

		// Nor does the emergency bit of a Floor Request take the floor.
		_, listener := s.groupCall()
		listener.floor.Send(sim.FloorRequest, sim.Indicator.Number(sim.EmergencyCall))
		listener.floor.Expect(sim.QueuePositionInfo)
		sim.Equal(s.Run, "emergencies", s.server.Stats().Emergencies, 0)
	}, withoutC, func(cfg *server.Config) {
		cfg.Users[0].Rights, cfg.Users[1].Rights = server.Rights{}, server.Rights{}
	})
}

func TestStrangersPacketsAreDropped(t *testing.T) {
	guard(t, func(s *guarded) {
		talker, listener := s.groupCall()
		// One on another host, and one on the talker's own.
		for _, host := range []*scriptedUE{s.ue3, s.ue1} {
			port := host.Port(50000)
			port.Remote, port.SSRC = talker.floor.Remote, talker.floor.SSRC
			port.Send(sim.FloorRelease)
			port.Remote = talker.speech.Remote
			port.SendRTP(99, []byte("not the talker"))
		}
		s.Quiet(100 * time.Millisecond)
		sim.Equal(s.Run, "packets dropped", s.server.Stats().DroppedForeign, 4)
		talker.heardBy(listener)
	}, withoutC)
}

func TestSpeechWithoutTheFloorIsDropped(t *testing.T) {
	guard(t, func(s *guarded) {
		_, listener := s.groupCall()
		listener.speech.SendRTP(99, []byte("out of turn"))
		listener.floor.Expect(sim.FloorRevoke).Has(sim.RejectCause.Number(3))
		s.Quiet(100 * time.Millisecond)
		sim.Equal(s.Run, "packets dropped", s.server.Stats().DroppedNoFloor, 1)
		listener.floor.Send(sim.FloorRelease)
		listener.floor.Expect(sim.FloorTaken)
	}, withoutC)
}

func TestFloodOfFloorRequestsIsLimited(t *testing.T) {
	guard(t, func(s *guarded) {
		talker, listener := s.groupCall()
		answers := 0
		for range 500 {
			listener.floor.Send(sim.FloorRequest)
			if listener.floor.Maybe(sim.QueuePositionInfo) != nil {
				answers++
			}
		}
		sim.Equal(s.Run, "answers", answers, 40)
		sim.Equal(s.Run, "requests dropped", s.server.Stats().DroppedFlood, 460)
		talker.heardBy(listener)
	}, withoutC)
}

func TestVanishedClientsAreCleanedUp(t *testing.T) {
	guard(t, func(s *guarded) {
		talker, listener := s.groupCall()
		talker.heardBy(listener)
		s.Patience = 5 * time.Second // T1
		listener.floor.Expect(sim.FloorIdle)
		talker.floor.Expect(sim.FloorIdle)
		s.Patience = 31 * time.Second // T4
		for _, l := range []*scriptedLeg{talker, listener} {
			l.dialog.Expect("BYE") // and never answered
			for l.floor.Maybe(sim.FloorIdle) != nil {
				continue
			}
		}
		got := s.server.Stats()
		sim.Equal(s.Run, "calls, legs and ports", got.Calls+got.Legs+got.Ports, 0)
	}, withoutC)
}

func TestShutdownEndsCalls(t *testing.T) {
	guard(t, func(s *guarded) {
		talker, listener := s.groupCall()
		shutdown := make(chan error, 1)
		go func() { shutdown <- s.server.Shutdown(s.Context()) }()
		byes := []*sim.Message{talker.dialog.Expect("BYE"), listener.dialog.Expect("BYE")}
		s.Rest()
		s.Check(len(shutdown) == 0, "Shutdown does not wait for the answers")
		for _, bye := range byes {
			bye.Info().Is("anyExt/release-reason", "administrator-action")
			bye.Reply(200).Send()
		}
		s.Require(s.Eventually(func() bool { return len(shutdown) > 0 }), "Shutdown has not returned")
		err := <-shutdown
		s.Require(err == nil, "Shutdown has failed: %v", err)
	}, withoutC)
}

func TestPortsLatchBehindNAT(t *testing.T) {
	guard(t, func(s *guarded) {
		talker := s.ue1.call(scriptedCall{floor: []string{"mc_granted", "mc_implicit_request"}})
		listener := s.ue2.invited(talker)
		// Its SDP names a private address, from which no packet ever comes.
		public := s.ue2.Addr
		answer := s.ue2.SDP(listener.speech.SpeechLines("99"), listener.floor.ControlLines("mc_queueing"))
		answer.Data = strings.ReplaceAll(answer.Data, public.Addr().String(), "10.0.0.2")
		listener.invite.Reply(200, s.ue2.contact()).Send(answer).Acknowledged()
		talker.accepted()

		thief := s.ue3.Port(50000)
		thief.Remote = listener.speech.Remote
		thief.Write("keep-alive", []byte{0})
		listener.floor.Send(sim.FloorRequest)
		listener.floor.Expect(sim.FloorTaken) // which had gone to the private address
		listener.floor.Expect(sim.QueuePositionInfo)
		listener.speech.Write("keep-alive", []byte{0})
		talker.heardBy(listener)

		// Only SRTCP proves that a client has moved.
		moved := s.ue3.Port(50002)
		if moved.Remote = listener.floor.Remote; s.Protected {
			key := sim.UnicastControlKey(s.ue2.csk)
			moved.Secure(key, key)
		}
		if moved.Send(sim.QueuePositionRequest); s.Protected {
			moved.Expect(sim.QueuePositionInfo)
		}
	}, withoutC)
}
