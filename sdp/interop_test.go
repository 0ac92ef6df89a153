//go:build interop

package sdp_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/sdp"
)

func TestInteropDescriptions(t *testing.T) {
	want := map[string]string{
		"alishir-200-invite.sdp":       "192.0.2.10:6000 rtcp 6001 0=PCMU/8000/1 | <nil>",
		"alishir-invite.sdp":           "192.0.2.10:6000 rtcp 6001 0=PCMU/8000/1 | 192.0.2.10:1234 mc_priority=7;mc_granted;mc_implicit_request;mc_queing",
		"cims-invite-group.sdp":        "192.168.0.2:50000 rtcp 50001 99=AMR-WB/16000/1 | 192.168.0.2:50001 mc_queueing;mc_priority=3",
		"openmcx-200-invite.sdp":       "172.21.0.13:4000 rtcp 4001 96=AMR-WB/16000/1 ssrc 4264912492 | 172.21.0.13:5000 mc_floor_ssrc=3611423858",
		"openmcx-answer-client.sdp":    "172.21.0.16:20344 rtcp 20345 96=AMR-WB/16000/1 | 172.21.0.16:20346 mc_floor_ssrc=3887874777",
		"openmcx-invite-private.sdp":   "172.21.0.15:20124 rtcp 20125 96=AMR-WB/16000/1 | 172.21.0.15:20126 mc_floor_ssrc=3166165441",
		"pjsip-issue3800-udp-ptt.sdp":  "56.56.56.56:48150 rtcp 48151 106=AMR-WB/16000/1 aligned | 56.56.56.56:48180 mc_priority=5",
		"vectorcore-answer.sdp":        "192.0.2.54:40000 rtcp 40001 0=PCMU/8000/1 | 192.0.2.54:40002 mc_priority=0;mc_granted;mc_implicit_request",
		"vectorcore-offer.sdp":         "192.0.2.10:42576 rtcp 42577 0=PCMU/8000/1 8=PCMA/8000/1 96=/0/1 | 192.0.2.10:22914 mc_priority=7;mc_granted;mc_implicit_request",
		"vectorcore-smoke-bare-lf.sdp": "192.168.105.116:37514 rtcp 37515 0=PCMU/8000/1 | 192.168.105.116:44396 mc_priority=7;mc_granted;mc_implicit_request",
	}
	files, err := os.ReadDir(reference.Path(t, "interop/sdp"))
	if err != nil || len(files) != len(want) {
		t.Fatalf("%d files, want %d: %v", len(files), len(want), err)
	}
	for _, file := range files {
		t.Run(file.Name(), func(t *testing.T) {
			original := string(reference.Read(t, "interop/sdp", file.Name()))
			d := parse(t, original)
			equal(t, want[file.Name()], summarize(endpoint(t, d)))
			written := text(t, d)
			for line := range strings.Lines(original) {
				if !strings.Contains(written, strings.TrimSpace(line)+"\n") {
					t.Errorf("lost %q", line)
				}
			}
			answer(t, answerer(sdp.FloorParams{Queueing: true, Granted: true}), original)
		})
	}
}

func summarize(e *sdp.Endpoint) string {
	s := fmt.Sprint(e.Speech.Address, " rtcp ", e.Speech.RTCP.Port())
	for _, c := range e.Speech.Codecs {
		s += fmt.Sprintf(" %d=%v", c.PayloadType, c)
		if c.AMR.OctetAlign {
			s += " aligned"
		}
	}
	if e.Speech.SSRC != nil {
		s += fmt.Sprint(" ssrc ", *e.Speech.SSRC)
	}
	return fmt.Sprint(s, " | ", e.Floor)
}

func TestInteropExchanges(t *testing.T) {
	for _, tc := range []struct {
		offer, answer string
		floor, broken bool
	}{
		{"openmcx-invite-private.sdp", "openmcx-200-invite.sdp", true, false},
		{"vectorcore-offer.sdp", "vectorcore-answer.sdp", true, false},
		{"alishir-invite.sdp", "alishir-200-invite.sdp", false, true},
	} {
		offer := parse(t, string(reference.Read(t, "interop/sdp", tc.offer)))
		answer := parse(t, string(reference.Read(t, "interop/sdp", tc.answer)))
		a, err := sdp.Agree(offer, answer)
		if err != nil || (a.Floor != nil) != tc.floor {
			t.Errorf("%s: agreed %+v, %v", tc.answer, a, err)
		}
		if err := sdp.CheckAnswer(offer, answer); (err != nil) != tc.broken {
			t.Errorf("%s: CheckAnswer = %v", tc.answer, err)
		}
	}
}
