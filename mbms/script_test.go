package mbms_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/mbms"
)

var (
	epoch              = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	controlA, controlB = netip.MustParseAddrPort("239.0.0.1:100"), netip.MustParseAddrPort("239.0.0.2:200")
)

type machine interface {
	Handle(time.Time, mbms.Event) ([]mbms.Output, error)
	Deadline() (time.Time, bool)
}

// A script hands a machine events, and compares its outputs in a short notation.
type script struct {
	*testing.T
	machine
	now time.Time
}

func (s *script) do(ev mbms.Event) string {
	s.Helper()
	outputs, err := s.Handle(s.now, ev)
	if err != nil {
		s.Fatalf("%+v: %v", ev, err)
	}
	var words []string
	for _, o := range outputs {
		words = append(words, brief(o))
	}
	return strings.Join(words, "; ")
}

func (s *script) step(ev mbms.Event, want string) {
	s.Helper()
	if got := s.do(ev); got != want {
		s.Fatalf("%T%+v\n got: %s\nwant: %s", ev, ev, got, want)
	}
}

// tick checks that the next deadline is that far away, and what happens then.
func (s *script) tick(after time.Duration, want string) {
	s.Helper()
	due, running := s.machine.Deadline()
	if !running || due.Sub(s.now) != after {
		s.Fatalf("deadline in %v (%v), want %v", due.Sub(s.now), running, after)
	}
	s.now = due.Add(-1)
	s.step(mbms.Tick{}, "")
	s.now = due
	s.step(mbms.Tick{}, want)
}

func (s *script) idle() {
	s.Helper()
	if due, running := s.machine.Deadline(); running {
		s.Fatalf("a timer runs until %v", due)
	}
}

func (s *script) refuses(ev mbms.Event, want error) {
	s.Helper()
	if out, err := s.Handle(s.now, ev); !errors.Is(err, want) || out != nil {
		s.Fatalf("%+v: %v, %v; want %v", ev, out, err, want)
	}
}

// brief names addresses by their ports and bearers by their service IDs.
func brief(o mbms.Output) string {
	switch o := o.(type) {
	case mbms.Join:
		return fmt.Sprint("join ", o.Address.Port())
	case mbms.Leave:
		return fmt.Sprint("leave ", o.Address.Port())
	case mbms.Mapped:
		return fmt.Sprintf("mapped %s %X:%d", o.Group, o.TMGI.Service, o.Subchannel.MediaPort)
	case mbms.Unmapped:
		return "unmapped " + o.Group
	case mbms.Paged:
		return "paged " + o.Group
	case mbms.SendStatus:
		return briefStatus(o.Info)
	case mbms.SendAnnouncement:
		return fmt.Sprintf("announce %X%v to %s", o.Announcement.TMGI.Service, o.Announcement.ServiceAreas, o.To.User)
	case mbms.SendControl:
		return fmt.Sprint(strings.Fields(o.Message.String())[0], " on ", o.To.Port())
	case mbms.SendKey:
		return "key to " + o.To.User
	case mbms.SetDelivery:
		return o.Client.User + map[bool]string{true: " multicast", false: " unicast"}[o.Multicast]
	case mbms.Multicast:
		return fmt.Sprint("floor on ", o.To.Port())
	}
	return fmt.Sprintf("%T", o)
}

func briefStatus(info mbms.Info) string {
	if j := info.Join; j != nil {
		return strings.TrimSpace(fmt.Sprintf("%s %X %s", j.Status, j.TMGI.Service, j.Session))
	}
	if s := info.Suspension; s != nil {
		return fmt.Sprintf("%s %X of %d", s.Status, s.Suspended[0].Service, s.Reported)
	}
	s := info.Listening[0]
	words := append([]string{string(s.Status), fmt.Sprintf("%X", s.TMGIs[0].Service)}, s.Sessions...)
	if s.GeneralPurpose != nil {
		words = append(words, fmt.Sprint("general=", *s.GeneralPurpose))
	}
	return strings.Join(words, " ")
}
