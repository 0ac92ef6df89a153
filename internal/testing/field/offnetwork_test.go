//go:build field

package field

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// buildBridge makes one link with no router. The namespace that is the router elsewhere holds the bridge.
func (s *scene) buildBridge() {
	s.router = s.newNamespace()
	s.router.ip("link add air type bridge\nlink set air up")
	s.centre = s.plugIn("centre", serverAddress)
}

func (s *scene) plugIn(port, address string) namespace {
	n := s.newNamespace()
	s.router.ip("link add %s type veth peer name eth0 netns %s\nlink set %[1]s master air up", port, n.name)
	n.ip("address add %s/24 dev eth0\nlink set eth0 up", address)
	return n
}

func (r *radio) file() string { return r.path(r.user + ".json") }

// offNetwork has three radios get their documents and keys, and then work with the server gone.
func offNetwork(t *testing.T) {
	s := sceneOn(t, "TCP", (*scene).buildBridge)
	var radios []*radio
	for user, address := range map[string]string{"alice": "192.0.2.11", "bob": "192.0.2.12", "carol": "192.0.2.13"} {
		r := &radio{device: &device{namespace: s.plugIn(user, address)}, user: user, settings: s.TempDir()}
		r.switchOn("--direct", "--radio-file", r.file())
		s.await(user+"'s group key", func() bool {
			kept, _ := os.ReadFile(r.file()) // it may not be there yet
			return strings.Contains(string(kept), `"group_keys"`)
		})
		r.kill()
		radios = append(radios, r)
	}
	s.server.kill()
	recorder := s.router.startProgram("tcpdump", nil, "tcpdump", "-i", "air", "-U", "--immediate-mode", "-Z", "root", "-w", s.path("air.pcap"))
	recorder.prints(time.Time{}, "listening on")
	first, second, third := radios[0], radios[1], radios[2]
	first.switchOnWith("--direct", "--radio-file", first.file())
	second.switchOnWith("--direct", "--radio-file", second.file())

	first.calls("call "+second.user, second)
	first.isHeardBy(second)
	second.isHeardBy(first)
	hungUp := first.do("text "+second.user+" just for you", "hangup")
	second.prints(hungUp, "text from "+first.user+".*: just for you")
	second.prints(hungUp, ": ended")

	began := time.Now()
	first.calls("call fire", second)
	first.prints(began, "connected, PCMU, encrypted")
	first.isHeardBy(second)

	third.switchOnWith("--direct", "--radio-file", third.file()) // it joins late
	third.calls("call fire")
	began = time.Now()
	second.isHeardBy(third)
	first.prints(began, "the floor is free")

	first.prints(first.do("talk"), "you have the floor")
	second.prints(second.do("talk"), "number 1 in the queue")
	second.prints(first.do("release"), "you have the floor")
	first.prints(second.do("release"), "the floor is free")

	first.prints(first.do("talk"), "you have the floor")
	began = second.do("emergency", "alert", "talk")
	first.prints(began, "the floor is taken from you")
	second.prints(began, "you have the floor")
	for _, r := range []*radio{first, third} {
		r.prints(began, "ALERT from "+second.user)
		r.prints(began, "EMERGENCY in fire")
	}
	began = second.do("release", "cancel emergency", "cancel alert", "text fire all clear")
	for _, r := range []*radio{first, third} {
		r.prints(began, "the alert of "+second.user+" in fire is over")
		r.prints(began, "text from "+second.user+".*: all clear")
	}

	// Out of each other's reach two radios talk. When they meet, one stops.
	s.router.ip("link set %s nomaster", third.user)
	began = time.Now()
	for _, r := range []*radio{first, third} {
		r.prints(r.do("play "+s.path("speech.wav")), "you have the floor")
	}
	s.router.ip("link set %s master air", third.user)
	met := time.Now()
	s.await("one talker", func() bool {
		for _, r := range []*radio{first, third} {
			if at, stopped := r.printed(began, "the floor is taken from you"); stopped {
				s.within(3*time.Second, "two talk after they meet", max(at.Sub(met), 0))
				return true
			}
		}
		return false
	})
	second.rewind()
	s.await("the other to go on", func() bool { return second.heard() > 25 })

	s.must(recorder.cmd.Process.Signal(syscall.SIGINT))
	<-recorder.ended
	s.judgeCapture(second)
}

// judgeCapture reads what tcpdump wrote, also as Wireshark's pcapng, with the keys of the private call's callee.
func (s *scene) judgeCapture(callee *radio) {
	s.run(exec.Command("editcap", "-F", "pcapng", s.path("air.pcap"), s.path("air.pcapng")))
	report := s.run(exec.Command(binary, "check", "--keys", callee.file(), s.path("air.pcap")))
	decoded := s.run(exec.Command(binary, "decode", "--keys", callee.file(), s.path("air.pcapng")))
	locked := s.run(exec.Command(binary, "check", s.path("air.pcap")))
	s.Log(report)
	for text, wanted := range map[string][]string{
		report: {"Call 1: off-network private call", "Call 2: off-network group call sip:fire@", "outcome: answered", "through the queue", ": 0 errors"},
		decoded: {"MONP GROUP CALL ANNOUNCEMENT", "MONP GROUP EMERGENCY ALERT CANCEL ACK", "MONP PRIVATE CALL ACCEPT ACK", "Signature: valid",
			"MCPT Floor Queue Position Info", "Text: all clear", "Text: just for you"},
		locked: {": 0 errors", "under unknown keys"},
	} {
		for _, part := range wanted {
			if !strings.Contains(text, part) {
				s.Errorf("%q is not in:\n%.3000s", part, text)
			}
		}
	}
	for _, fault := range []string{"unknown keys", "time to live", "bad-call-description", "missing-field"} {
		if strings.Contains(report, fault) {
			s.Errorf("the report has %q", fault)
		}
	}
}
