//go:build field

package field

import (
	"strings"
	"time"
)

var scenarios = map[string]func(*scene){
	"CalledBehindNAT":          calledBehindNAT,
	"EmergencyAfterMove":       emergencyAfter((*device).move),
	"EmergencyAfterRebinding":  emergencyAfter((*device).rebind),
	"IdleAfterMove":            idleAfter((*device).move),
	"IdleAfterRebinding":       idleAfter((*device).rebind),
	"MoveInCall":               inCall((*device).move, 3*time.Second),
	"RebindingInCall":          inCall((*device).rebind, 5*time.Second),
	"EmergencyAfterOutage":     emergencyAfterOutage,
	"EmergencyDuringOutage":    emergencyDuringOutage,
	"EmergencyWhileHealing":    emergencyWhileHealing,
	"EmergencyAsCallArrives":   emergencyAsCallArrives,
	"LateEntryToEmergency":     lateEntry(true),
	"LateEntryToOrdinaryCall":  lateEntry(false),
	"ServerKilledInEmergency":  serverKilledInEmergency,
	"RadioCrashes":             radioCrashes,
	"OwnAlertAtLogin":          ownAlertAtLogin,
	"RadioVanishesDuringACall": radioVanishes,
}

const (
	inEmergency     = `EMERGENCY in fire`
	emergencyIsOver = `the emergency in fire is over`
	alertOfAlice    = `ALERT from alice`
)

func calledBehindNAT(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	for number := range 100 {
		if number == 50 {
			bob.loseFirstPackets()
		}
		began, urgent := time.Now(), number%10 == 0
		if urgent {
			alice.do("emergency")
		}
		if alice.isHeardBy(bob); urgent { // "play" calls if need be, and talks at once
			alice.do("cancel emergency")
		}
		alice.do("hangup")
		bob.prints(began, ": ended")
	}
	if strings.Contains(s.router.nft("list counter ip router lost"), "packets 0 ") {
		s.Error("no packet was lost")
	}
}

func emergencyAfter(change func(*device)) func(*scene) {
	return func(s *scene) {
		alice, bob := s.radio("alice"), s.radio("bob")
		change(alice.device)
		time.Sleep(2 * time.Second)
		s.reachesTheGroup(alice, bob)
	}
}

func emergencyAfterOutage(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	alice.cut()
	time.Sleep(65 * time.Second)
	alice.restore()
	s.reachesTheGroup(alice, bob)
}

func (s *scene) reachesTheGroup(alice, bob *radio) {
	began := alice.do("emergency")
	s.within(5*time.Second, "emergency to group", bob.prints(began, inEmergency).Sub(began))
	alice.isHeardBy(bob)
}

// idleAfter makes its change just after a keep-alive, which is the worst time.
func idleAfter(change func(*device)) func(*scene) {
	return func(s *scene) {
		alice, carol, bob := s.radio("alice"), s.radio("carol"), s.radio("bob")
		time.Sleep(24500 * time.Millisecond)
		began := time.Now()
		change(bob.device)
		alice.do("alert")
		alice.calls("emergency", carol)
		s.catchesUp(bob, began, true)
		alice.isHeardBy(bob)
	}
}

func lateEntry(urgent bool) func(*scene) {
	return func(s *scene) {
		alice, bob, carol := s.radios()
		bob.cut()
		if urgent {
			alice.do("alert")
		}
		alice.calls("call", carol) // after an alert, an emergency call
		time.Sleep(45 * time.Second)
		began := time.Now()
		bob.restore()
		s.catchesUp(bob, began, urgent)
		alice.isHeardBy(bob)
	}
}

func (s *scene) catchesUp(r *radio, returned time.Time, urgent bool) {
	s.Helper()
	expected := []string{": connected"}
	if urgent {
		expected = append(expected, inEmergency, alertOfAlice)
	}
	var last time.Time
	for _, pattern := range expected {
		if at := r.prints(returned, pattern); at.After(last) {
			last = at
		}
	}
	s.within(30*time.Second, "network back to all known", last.Sub(returned))
	// Over UDP a keep-alive that is repeated until it gets through shows no outage.
	if _, healing := r.printed(time.Time{}, "OUT OF SERVICE"); healing {
		s.within(2*time.Second, "registered to all known", max(last.Sub(r.prints(returned, "in service again")), 0))
	}
}

func inCall(change func(*device), limit time.Duration) func(*scene) {
	return func(s *scene) {
		alice, bob := s.radio("alice"), s.radio("bob")
		alice.calls("call", bob)
		s.within(limit, "silence for a listener", alice.silenceAfter(bob, func() { change(bob.device) }))
		s.within(limit, "silence of a talker", bob.silenceAfter(alice, func() { change(bob.device) }))
		began := bob.do("emergency")
		s.within(5*time.Second, "upgrade to group", alice.prints(began, inEmergency).Sub(began))
		alice.prints(bob.do("hangup"), ": ended")
	}
}

func emergencyDuringOutage(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	alice.cut()
	alice.do("emergency")
	time.Sleep(45 * time.Second)
	began := time.Now()
	alice.restore()
	s.within(5*time.Second, "network back to group", bob.prints(began, inEmergency).Sub(began))
	alice.isHeardBy(bob)
	bob.isHeardBy(alice)
	alice.prints(alice.do("status"), `call \d+: fire.*EMERGENCY`)
	if calls, legs := s.metric("mcptt_calls"), s.metric("mcptt_call_legs"); calls != 1 || legs != 2 {
		s.Errorf("the server has %d calls with %d legs", calls, legs)
	}
}

func emergencyWhileHealing(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	s.server.kill()
	time.Sleep(5 * time.Second)
	s.startServer()
	began := alice.do("emergency")
	// It has to wait for somebody to call, who is idle and in no hurry.
	s.within(35*time.Second, "emergency to group", bob.prints(began, ": connected").Sub(began))
	bob.prints(began, inEmergency)
	alice.isHeardBy(bob)
}

func emergencyAsCallArrives(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	for round := range 20 {
		began := bob.do("call")
		time.Sleep(time.Duration(round) * 500 * time.Microsecond)
		alice.do("emergency")
		bob.prints(began, inEmergency)
		alice.isHeardBy(bob)
		alice.do("cancel emergency", "hangup")
		bob.prints(began, emergencyIsOver)
		s.await("the end of the call", func() bool { return s.metric("mcptt_calls") == 0 })
		time.Sleep(300 * time.Millisecond)
	}
}

func serverKilledInEmergency(s *scene) {
	alice, bob, carol := s.radios()
	alice.prints(alice.do("alert"), "your alert is raised")
	alice.calls("emergency", bob, carol)
	s.server.kill()
	time.Sleep(20 * time.Second)
	began := time.Now()
	ready, limit := s.startServer(), 15*time.Second
	if s.transport == "UDP" { // only a keep-alive tells of the restart
		limit = 30 * time.Second
	}
	var slowest time.Duration
	for _, r := range []*radio{alice, bob, carol} {
		slowest = max(slowest, r.prints(began, ": connected").Sub(ready))
		r.prints(r.do("status"), `call \d+: fire.*EMERGENCY`)
	}
	s.within(limit, "restart to call", slowest)
	alice.isHeardBy(carol)
	began = alice.do("cancel emergency", "cancel alert")
	for _, r := range []*radio{bob, carol} {
		r.prints(began, emergencyIsOver)
		r.prints(began, "the alert of alice in fire is over")
	}
}

func radioCrashes(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	crash := func(forget bool) {
		for range 9 {
			bob.cut() // so that the server does not see the connection close
			bob.kill()
			bob.rebind()
			if bob.restore(); forget {
				bob.settings = s.TempDir()
			}
			bob.switchOn()
		}
		alice.calls("call", bob)
		alice.isHeardBy(bob)
		alice.prints(alice.do("hangup"), ": ended")
	}
	if crash(false); s.metric("mcptt_clients") != 2 {
		s.Errorf("the server has %d clients of two radios", s.metric("mcptt_clients"))
	}
	crash(true)
}

func ownAlertAtLogin(s *scene) {
	alice, bob := s.radio("alice"), s.radio("bob")
	bob.prints(alice.do("alert"), alertOfAlice)
	alice.kill()
	alice.switchOn()
	alice.prints(time.Time{}, "your ALERT in fire still stands")
	bob.prints(alice.do("cancel alert"), "the alert of alice in fire is over")
}

func radioVanishes(s *scene) {
	alice, bob, carol := s.radios()
	alice.calls("call", bob, carol)
	alice.isHeardBy(bob)
	began := time.Now()
	bob.cut()
	for s.metric("mcptt_call_legs") != 2 && time.Since(began) < 2*time.Minute {
		time.Sleep(time.Second)
	}
	s.within(2*time.Minute, "vanished to released", time.Since(began))
	began = time.Now()
	bob.restore()
	s.catchesUp(bob, began, false)
	alice.isHeardBy(bob)
}
