package media_test

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/media"
)

// reportEpoch is the NTP time b44db705:20000000, at which figure 2 of RFC 3550 sends its report.
var reportEpoch = time.Date(1995, 11, 10, 11, 33, 25, 125e6, time.UTC)

func atMs(ms int) time.Time { return reportEpoch.Add(time.Duration(ms) * time.Millisecond) }

func words(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func wantReport(t *testing.T, r *media.Reporter, now time.Time, want string) {
	t.Helper()
	want = strings.ReplaceAll(want+"81ca0003 00000001 01026d65 00000000", " ", "")
	if got, err := r.AppendReport(nil, now, 1, "me"); err != nil || hex.EncodeToString(got) != want {
		t.Fatalf("got  %x, %v\nwant %s", got, err, want)
	}
}

func TestATalkerLearnsItsRoundTrip(t *testing.T) {
	var r media.Reporter
	r.Sent(atMs(-40), media.Packet{SSRC: 1, Timestamp: 0, Payload: make([]byte, 33)}, 16000)
	r.Sent(atMs(-20), media.Packet{SSRC: 1, Timestamp: 320, Payload: make([]byte, 33)}, 16000)
	wantReport(t, &r, atMs(0), "80c80006 00000001 b44db705 20000000 00000280 00000002 00000042")

	// The figure's answer: held for 5.25 s, and back after 11.375 s.
	if err := r.ReadReport(atMs(11375), words(t, "81c90007 00000002 00000001 80000001 00000001 000000a0 b7052000 00054000")); err != nil {
		t.Fatal(err)
	}
	if s := r.Stats(); s.RoundTrip != 6125*time.Millisecond || s.RemoteLost != 1 || s.RemoteJitter != 10*time.Millisecond || s.PacketsSent != 2 {
		t.Errorf("%+v", s)
	}
	// A negative loss is none, and a time that we never sent says nothing.
	_ = r.ReadReport(atMs(12000), words(t, "81c90007 00000002 00000001 00ffffff 00000001 00000000 b7052001 00000000"))
	if s := r.Stats(); s.RoundTrip != 6125*time.Millisecond || s.RemoteLost != 0 {
		t.Errorf("%+v", s)
	}
	if _, due := r.Deadline(); due {
		t.Error("a receiver report is answered")
	}
	wantReport(t, &r, atMs(13000), "80c90001 00000001")
}

func TestAListenerReportsLossAndJitter(t *testing.T) {
	var r media.Reporter
	receive := func(ms int, sequence uint16) {
		r.Received(atMs(ms), media.Packet{SSRC: 7, Sequence: sequence, Timestamp: 320 * uint32(sequence+2)}, 16000)
	}
	receive(0, 65534)
	receive(20, 65535)
	receive(76, 1) // 16 ms late, which is 1 ms of jitter
	if at, due := r.Deadline(); !due || at.Before(atMs(1250)) || at.After(atMs(3750)) {
		t.Errorf("the first report is due %v at %v", due, at)
	}
	wantReport(t, &r, atMs(2000), "81c90007 00000001 00000007 40000001 00010001 00000010 00000000 00000000")
	if s := r.Stats(); s.PacketsReceived != 3 || s.PacketsLost != 1 || s.Jitter != time.Millisecond {
		t.Errorf("%+v", s)
	}
	if _, due := r.Deadline(); due {
		t.Error("a report is due in silence")
	}

	// The talker's report comes after its burst, and is still answered.
	_ = r.ReadReport(atMs(3000), words(t, "80c80006 00000007 b44db705 20000000 00000000 00000004 00000084"))
	if at, due := r.Deadline(); !due || at.Before(atMs(5500)) || at.After(atMs(10500)) {
		t.Errorf("the answer is due %v at %v", due, at)
	}
	wantReport(t, &r, atMs(8250), "81c90007 00000001 00000007 00000001 00010001 00000010 b7052000 00054000")

	receive(9000, 0)
	for _, sequence := range []uint16{20000, 20001, 20002} { // a sender that starts again has lost nothing
		receive(9020, sequence)
	}
	if lost := r.Stats().PacketsLost; lost != 0 {
		t.Errorf("%d packets are lost", lost)
	}
}

func TestAReportHoldsTheLatestSources(t *testing.T) {
	var r media.Reporter
	for ssrc := range uint32(100) {
		r.Received(atMs(0), media.Packet{SSRC: ssrc}, 8000)
		r.Received(atMs(0), media.Packet{SSRC: ssrc, Sequence: 2}, 8000)
	}
	report, err := r.AppendReport(nil, atMs(1), 1000, "me")
	if err != nil || report[0] != 0x80|31 || report[11] != 69 || r.Stats().PacketsLost != 100 {
		t.Errorf("%x, %v, %+v", report, err, r.Stats())
	}
}

func TestBadReportsAreRefused(t *testing.T) {
	for _, text := range []string{"80", "40c90001 00000001", "80c90002 00000001", "81c90001 00000001", "80c80001 00000001"} {
		if err := new(media.Reporter).ReadReport(atMs(0), words(t, text)); !errors.Is(err, media.ErrMalformed) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzReporter(f *testing.F) {
	f.Add(words(f, "81c8000c 00000007 b44db705 20000000 00000000 00000004 00000084 00000001 80000001 00000001 000000a0 b7052000 00054000"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var r media.Reporter
		r.Sent(atMs(0), media.Packet{SSRC: 1}, 16000)
		_, _ = r.AppendReport(nil, atMs(0), 1, "me")
		for i := 1; i < len(data); i += 2 {
			r.Received(atMs(i), media.Packet{SSRC: 7, Sequence: uint16(data[i-1])<<8 | uint16(data[i])}, 16000)
		}
		_ = r.ReadReport(atMs(1000), data)
		report, err := r.AppendReport(nil, atMs(2000), 1, "me")
		s := r.Stats()
		if err != nil || new(media.Reporter).ReadReport(atMs(0), report) != nil || s.RemoteLost > 1 || s.RoundTrip > time.Second ||
			s.PacketsLost > 3000*s.PacketsReceived {
			t.Fatalf("%x, %v, %+v", report, err, s)
		}
	})
}

func TestModeSets(t *testing.T) {
	set := media.ModeSetOf(2, 0, 200)
	if set.String() != "0,2" || set.Highest() != media.Mode12650 || set.Allows(media.Mode8850) || !set.Allows(media.ComfortNoise) {
		t.Errorf("%v up to %v", set, set.Highest())
	}
	for limit, want := range []media.FrameType{1, 1, 1, 3, 3, 3, 3, 3, 8} {
		if got := media.ModeSetOf(1, 3, 8).Nearest(media.FrameType(limit)); got != want {
			t.Errorf("the nearest to mode %d is %v, want %v", limit, got, want)
		}
	}
	if all := media.ModeSetOf(); all.String() != "0,1,2,3,4,5,6,7,8" || all.Highest() != media.Mode23850 {
		t.Errorf("%v up to %v", all, all.Highest())
	}
}
