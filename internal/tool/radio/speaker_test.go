package radio

import (
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/sound"
	"github.com/go-mcptt/mcptt/media"
)

type noDisplay struct{}

func (noDisplay) Print(string)  {}
func (noDisplay) Prompt(string) {}

func TestTheDenyToneSoundsOverTwoCalls(t *testing.T) {
	r := &Radio{display: noDisplay{}, speaker: &speaker{warn: t.Errorf, calls: map[int]*heardCall{}}}
	r.showFloor(new(line), floor.TalkDenied{})
	var now time.Time
	for number, hertz := range []float64{1000, 1500} { // under one SSRC
		narrow := sound.Tone(2*hertz, 1600) // read at half the rate
		r.speaker.hear(number, client.Audio{Arrived: now, Marker: true, PCMU: media.EncodePCMU(nil, narrow)})
		r.speaker.endCall(number)
	}
	var heard []int16
	for range 400 {
		heard, now = append(heard, r.speaker.next(now)...), now.Add(media.FrameDuration)
	}
	for hertz, want := range map[float64]int{400: 16, 1000: 10, 1500: 10} {
		if with := sound.FramesWith(heard[:sound.Rate], hertz); len(with) < want || len(with) > want+1 || !slices.Contains(with, 5) {
			t.Errorf("%v Hz is in the frames %v", hertz, with)
		}
	}
	if len(r.speaker.calls) > 0 {
		t.Error("the ended calls are kept")
	}
}
