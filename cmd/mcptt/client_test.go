package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

// muLawRamp is ten packets' worth of codes, each of which stands for another sample.
func muLawRamp() (codes []byte) {
	for i := range 1600 {
		codes = append(codes, byte(0x80+i%127))
	}
	return codes
}

func rampFile(t *testing.T) string {
	file := must(os.Create(filepath.Join(t.TempDir(), "my ramp.wav")))
	defer file.Close()
	if err := must(wav.NewWriter(file, 8000)).Write(media.DecodePCMU(nil, muLawRamp())); err != nil {
		t.Fatal(err)
	}
	return file.Name()
}

// records waits until a recording equals a file.
func (j *job) records(recording, want string) {
	j.t.Helper()
	j.eventually(recording+" equals "+want, func() bool { return bytes.Equal(must(os.ReadFile(recording)), must(os.ReadFile(want))) })
}

func TestWhatIsPlayedIsRecorded(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	awb := []byte(media.AWBHeader)
	for i := range 10 {
		awb = append(append(awb, 0x14), slices.Repeat([]byte{byte(i << 3)}, 32)...) // 12.65 kbit/s
	}
	ramp, speech, heard := rampFile(t), tempFile(t, "speech.awb", awb), filepath.Join(t.TempDir(), "heard")
	bob := s.radio("bob", "--record", heard+".wav").types("record "+heard+".awb", "wait end", "wait end")
	bob.shows(`recording to .*awb`)
	alice := s.radio("alice").types("call fire pcmu", `play "`+ramp+`"`)
	bob.records(heard+".wav", ramp)
	bob.shows("alice has the floor\n.*the floor is free")
	alice.types("hangup")
	bob.shows("call 1: ended")
	alice.types("play " + speech)
	bob.records(heard+".awb", speech)
	alice.finishes().exits(0).prints("you have the floor", "AMR-WB", "call 2: ended").prints("playing 200ms")
	bob.finishes().exits(0).prints("from alice to fire", "PCMU, encrypted", "alice has the floor", "the floor is free", "AMR-WB, encrypted")
}

// CI runs this with the codec's libraries, and without them by the tag noamrwb.
func TestTheCodecIsAMRWBIfItIsInstalled(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	s.radio("bob")
	alice := s.radio("alice").types("call fire", "play "+rampFile(t), "hangup", "call bob amr-wb", "play "+rampFile(t)).finishes()
	if amrwb.Available() == nil {
		alice.exits(0).prints("call 1: connected, AMR-WB").prints("call 1: playing", "call 2: playing")
		return
	}
	alice.exits(1).prints("call 1: connected, PCMU").prints("call 1: playing").
		complains("calls are placed in PCMU", "line 5: play: the call is in AMR-WB", "libvo-amrwbenc0")
}

func TestPCMUGivesWayToARunningCall(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"call depot", "emergency depot"} {
		s := serveSite(t, station)
		s.radio("bob").types("call depot amr-wb").shows("connected")
		s.radio("alice", "--codec", "pcmu").types(command, "wait end 1ms").finishes().exits(1).
			prints("connected, AMR-WB").complains("line 2: wait: nothing came")
	}
}

func TestPrivateCallsRingAndTheFloorIsQueuedFor(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	bob := s.radio("bob", "--manual-answer").types("wait ring alice", "decline", "wait ring", "accept", "wait talker alice", "talk", "hangup")
	mcptt(t, "call bob\nstatus\n", s.login("alice", "--password", sitePassword)...).exits(1).complains("line 1: call: ", "declined")
	alice := s.radio("alice", "--codec", "pcmu").types("call bob ring", "talk")
	bob.shows("number 1 in the queue")
	alice.types("status", "release", "wait end bob").finishes().exits(0).prints("call 1: bob, private; YOU talking (current)", "ended")
	bob.finishes().exits(0).prints("ringing", "call 1: ended\n", "call 2: connected, PCMU, encrypted", "alice has the floor", "you have the floor").
		complains("warning: this radio refused INVITE from 127.0.0.1:")
}

func TestEmergencyAlertAndText(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	alice := s.radio("alice").types("wait text bob", "wait alert bob", "wait emergency fire", "cancel alert bob", "cancel emergency", "text bob Understood", "wait text")
	bob := s.radio("bob").types("text alice Help \x1b[2J\u202e  me", "position 48.5 2.25", "alert", "emergency", "wait text alice", "text fire Thanks")
	bob.shows("the emergency in fire is over") // which the text may overtake
	bob.finishes().exits(0).prints("text sent to alice\n", "your alert is raised", "EMERGENCY in fire, declared by bob", "text from alice: Understood")
	shown := alice.finishes().exits(0).prints(`text from bob: "Help \x1b[2J\u202e  me"`, "ALERT from bob in fire at 48.49999 2.24999", "EMERGENCY in fire, declared by bob", "text from bob to fire: Thanks")
	if strings.ContainsAny(shown.out, "\x1b\u202e") {
		t.Errorf("the text acts on the terminal: %q", shown.out)
	}
}

// TS 24.379 12.1.1.5.
func TestAnEmergencyIsCancelledAfterItsCall(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	alice := s.radio("alice").types("status")
	alice.shows("selected")
	bob := s.radio("bob").types("emergency fire", "hangup", "cancel emergency")
	alice.shows("the emergency in fire is over")
	bob.shows("the emergency in fire is over")
	bob.types("emergency alice", "hangup").shows("your calls are still emergency calls")
	bob.types("cancel emergency", "call alice", "cancel emergency").finishes().exits(1).
		prints("ordinary calls again", "calling alice, private\n").complains("line 8: cancel: there is no emergency")
}

func TestAffiliatingAndSwitchingCalls(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	bob := s.radio("bob", "--record", filepath.Join(t.TempDir(), "a.awb")).types("affiliate depot", "call")
	bob.shows("connected, AMR-WB, NOT encrypted")
	s.radio("alice").types("call fire pcmu", "play "+rampFile(t))
	bob.shows("call 2: NOT recorded")
	bob.types("switch 2", "status", "hangup", "deaffiliate fire", "affiliate nowhere").finishes().exits(1).
		prints("depot (affiliated), fire (affiliated)", "call 1: depot, chat; idle\n", "(current)", "groups: depot (affiliated), fire\n").
		complains("line 7: affiliate: ", "refused, warning 1")
}

func TestAliasCommand(t *testing.T) {
	t.Parallel()
	s := serveSite(t, strings.Replace(station, "rights: dispatcher,", "rights: dispatcher, aliases: [chief, medic],", 1))
	s.radio("alice").types("alias", "alias medic", "alias chief bind fire", "alias chief unbind fire", "alias medic bind fire",
		"alias chief off", "alias chief take", "alias chief bind fire").finishes().exits(1).
		prints("aliases: none\n", "aliases: chief, medic\n", "aliases: medic").complains("line 8: alias: ", "warning 178")
}

func TestAdHocCommands(t *testing.T) {
	t.Parallel()
	s := serveSite(t, strings.NewReplacer("groups:\n", "  - {id: carol, password_hash: HASH}\ngroups:\n", "bob], hang", "bob, carol], hang").
		Replace(station))
	alice, bob, carol := s.radio("alice"), s.radio("bob"), s.radio("carol")
	alice.types("call bob carol").shows("call 1: connected.*encrypted")
	bob.shows("call 1: from alice.*adhoc")
	carol.shows("call 1: connected")
	bob.types("hangup", "rejoin").shows("call 2: connected")
	alice.types("remove carol").shows("removed carol")
	carol.shows("call 1: ended")
	alice.types("invite carol").shows("invited carol")
	carol.shows("call 2: connected")
	bob.types("position 48.1 11.5", "status").shows("selected")
	alice.types("emergency area=48.1,11.5,900").shows("call 2: connected")
	bob.shows("call 3: from alice.*EMERGENCY")
	bob.types("invite carol").finishes().exits(1).complains("not authorised: changing participants")
	s.radio("alice").types("call bob nobody").finishes().exits(1).complains("warning 187")
}

func TestNothingIsShownOfBeingListenedTo(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	bob, alice := s.radio("bob"), s.connect("alice", sitePassword)
	listening, err := alice.Call(t.Context(), call.Options{Kind: call.ListenRemote, Users: []string{"sip:bob@mcptt.example"}})
	if err != nil {
		t.Fatal(err)
	}
	bob.types("status").shows("selected")
	if err := listening.Hangup(t.Context()); err != nil {
		t.Fatal(err)
	}
	must(alice.Call(t.Context(), call.Options{Group: "sip:fire@mcptt.example"}))
	bob.shows("connected")
	lines := strings.Split(bob.finishes().exits(0).out, "\n")
	if lines[2] != "selected: fire" || !strings.HasPrefix(lines[3], "call 1: from alice to fire") {
		t.Errorf("bob saw %q", lines)
	}
}

func TestScriptsAndTheirMistakes(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	login := s.login("bob", "--password", sitePassword)
	utf16 := "\xff\xfe" + strings.Join(strings.Split("# note\r\n\r\nstatus\r\nquit\r\nnonsense\r\n", ""), "\x00") + "\x00"
	mcptt(t, utf16, login...).exits(0).prints("selected: fire")
	for script, want := range map[string]string{
		"status\ndance":                `line 2: there is no command "dance"`,
		"text alice":                   "usage: text GROUP|USER MESSAGE",
		"talk":                         "there is no call",
		"wait ring 1ms":                "nothing came in 1ms",
		"call nobody":                  "nobody is none of your groups, and no user",
		"play client_test.go":          "neither a WAV nor an AMR-WB file",
		strings.Repeat("long", 20_000): "too long",
	} {
		mcptt(t, script, login...).exits(1).complains(want)
	}
	waiting := s.radio("bob").types("status", "wait ring")
	waiting.shows("selected")
	if r := waiting.stops(); r.status != 0 {
		r.exits(1).complains("line 2: interrupted")
	}
	s.get(s.url + "/metrics").prints("\nmcptt_clients 0\n")
}

func TestLoggingIn(t *testing.T) {
	s := serveSite(t, station)
	t.Setenv(passwordVariable, "")
	mcptt(t, "", s.login("bob")...).exits(2).complains("no terminal", passwordVariable)
	mcptt(t, "", s.login("bob", "--password-file", tempFile(t, "secret", []byte("\ufeff"+sitePassword+"\r\n")))...).exits(0)
	t.Setenv(passwordVariable, sitePassword)
	mcptt(t, "", s.login("sip:bob@mcptt.example")...).exits(0).prints("ready as")
	mcptt(t, "", s.login("bob", "--password", "wrong")...).exits(1).complains("password was refused")
	mcptt(t, "", "client", "--server", s.url, "--user", "bob").exits(1).complains("certificate")
	mcptt(t, "", s.login("bob", "--ca", "client_test.go")...).exits(1).complains("no PEM certificate")
	mcptt(t, "", s.login("bob", "--record", "a.mp3")...).exits(2).complains(".wav or .awb")
	mcptt(t, "", s.login("bob", "--codec", "opus")...).exits(2).complains("pcmu or amr-wb")
	mcptt(t, "", "client").exits(2).complains("--server and --user")
}

func TestSoundSaysWhatToInstall(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	mcptt(t, "", "client", "--server", "127.0.0.1:1", "--user", "bob", "--password", "x", "--sound").exits(1).complains("install pulseaudio-utils")
}
