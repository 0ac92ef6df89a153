package sound

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
)

// A talk burst is ten marks of 120 ms, one every 200 ms, with half a second's pause after the fifth.
const (
	bursts, marksPerBurst    = 10, 10
	markFrames, spaceFrames  = 6, 4
	pauseFrames, pauseBefore = 25, 5
)

// Neighbouring marks differ in pitch, so that none is taken for another.
var pitches = []float64{613, 919, 1223, 1531, 1831}

type mark struct {
	spoken time.Time
	hertz  float64
}

// An ear keeps each frame of sound with the time at which it could start to play.
type ear struct {
	times   []time.Time
	samples []int16
}

func (e *ear) hear(t testing.TB, mixer *media.Mixer, slots []media.Slot) {
	out := make([]int16, media.FrameSamples)
	if err := mixer.Mix(out, slots); err != nil {
		t.Error(err)
	}
	e.times, e.samples = append(e.times, time.Now()), append(e.samples, out...)
}

// delay finds the first 10 ms in which a mark sounds, to the millisecond.
func (e *ear) delay(m mark) (time.Duration, bool) {
	const window, step = Rate / 100, Rate / 1000
	first, _ := slices.BinarySearchFunc(e.times, m.spoken, time.Time.Compare)
	for i := first * media.FrameSamples; i+window <= len(e.samples); i += step {
		edge := i + window*4/5 // where a mark starts that fills a fifth of the window
		delay := e.times[edge/media.FrameSamples].Add(time.Duration(edge%media.FrameSamples) * time.Second / Rate).Sub(m.spoken)
		if delay > 900*time.Millisecond { // the pitch comes again
			break
		}
		if Level(e.samples[i:][:window], m.hertz) >= 0.2 {
			return delay, true
		}
	}
	return 0, false
}

// A trial sends the same speech through a call and, beside it, through the codec alone.
type trial struct {
	testing.TB
	groupCall
	marks          []mark
	direct, remote ear
	stats          media.JitterStats

	mu        sync.Mutex
	firstMark map[string]bool // the frames of each burst's first mark, by their content
	unplayed  map[string]int  // of those, the ones that have arrived
}

func (r *trial) speak(codec call.Codec) {
	mixer, narrow := amrwb.NewMixer(), keytest.Must(media.NewResampler(Rate, media.PCMUClockRate))
	defer mixer.Close()
	var encoder *amrwb.Encoder
	if codec == call.AMRWB {
		encoder = keytest.Must(amrwb.NewEncoder())
		defer encoder.Close()
		encoder.DTX = true
	}
	narrow.Append(nil, make([]int16, media.FrameSamples)) // from now on it gives whole frames
	var clock time.Time
	say := func(samples []int16, first bool) {
		for frame := range slices.Chunk(samples, media.FrameSamples) {
			clock = clock.Add(media.FrameDuration)
			time.Sleep(time.Until(clock)) // a microphone gives a frame at its end
			slot := media.Slot{IsPCMU: encoder == nil}
			if slot.IsPCMU {
				slot.PCMU = media.EncodePCMU(nil, narrow.Append(nil, frame))
			} else {
				slot.Frame = keytest.Must(encoder.Encode(frame, r.talker.Limits().Mode))
			}
			r.mu.Lock()
			r.firstMark[string(slot.PCMU)+string(slot.Frame.Data)] = first
			r.mu.Unlock()
			r.direct.hear(r, mixer, []media.Slot{slot})
			if slot.IsPCMU {
				check(r, r.talker.SendPCMU(slot.PCMU))
			} else {
				check(r, r.talker.SendAMRWB(slot.Frame))
			}
		}
	}
	for burst := range bursts {
		check(r, r.talker.Talk(r.Context()))
		clock = time.Now()
		for i := range marksPerBurst {
			if i == pauseBefore {
				say(make([]int16, pauseFrames*media.FrameSamples), false)
			}
			m := mark{clock, pitches[i%len(pitches)] + float64(len(r.marks))/7} // no two alike
			r.marks = append(r.marks, m)
			say(Tone(m.hertz, markFrames*media.FrameSamples), i == 0)
			say(make([]int16, spaceFrames*media.FrameSamples), false)
		}
		check(r, r.talker.ReleaseTalk())
		// In turn longer and shorter than the buffer remembers a talker, and out of step with the speaker.
		time.Sleep([]time.Duration{2503, 701}[burst%2] * time.Millisecond)
	}
}

func (r *trial) count(content string, n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.firstMark[content] {
		r.unplayed[content] += n
	}
}

func (r *trial) listen(done <-chan struct{}) {
	var buffer media.JitterBuffer
	mixer := amrwb.NewMixer()
	defer mixer.Close()
	turn := time.Now().Add(media.FrameDuration / 3)
	for {
		select {
		case audio := <-r.listener.Audio():
			r.count(string(audio.PCMU), 1)
			for _, f := range audio.Frames {
				r.count(string(f.Data), 1)
			}
			if err := buffer.Put(audio.Arrival()); err != nil {
				r.Error(err)
			}
		case ev := <-r.events:
			if ended, ok := ev.(client.BurstEnded); ok {
				buffer.EndBurst(ended.SSRC)
			}
		case <-time.After(time.Until(turn)):
			slots := buffer.Next(turn)
			for _, s := range slots {
				r.count(string(s.PCMU)+string(s.Frame.Data), -1)
			}
			r.remote.hear(r, mixer, slots)
			turn = turn.Add(media.FrameDuration)
		case <-done:
			r.stats = buffer.Stats()
			return
		}
	}
}

// figures are a trial's results. The times are 95th percentiles, but for the worst.
type figures struct {
	codecAlone, mouthToEar, added, worst time.Duration
	unheard                              int     // marks
	cut                                  int     // frames of first marks that arrived and were not played
	thrownAway                           float64 // percent of the frames that the link delivered
}

func measure(t testing.TB, network *memnet.Network, l *link, codec call.Codec) (f figures) {
	r := &trial{TB: t, groupCall: connect(t, network, l, codec), firstMark: map[string]bool{}, unplayed: map[string]int{}}
	var listening sync.WaitGroup
	done := make(chan struct{})
	stop := sync.OnceFunc(func() { close(done); listening.Wait() })
	defer stop()
	listening.Go(func() { r.listen(done) })
	r.speak(codec)
	stop()

	var alone, through, added []time.Duration
	for _, m := range r.marks {
		base, found := r.direct.delay(m)
		if !found {
			t.Fatalf("the codec alone loses the mark at %.0f Hz", m.hertz)
		}
		if delay, found := r.remote.delay(m); found {
			alone, through, added = append(alone, base), append(through, delay), append(added, delay-base)
		}
	}
	if len(through) == 0 || len(r.unplayed) < bursts {
		t.Fatal("nothing was heard")
	}
	p95 := func(d []time.Duration) time.Duration { return slices.Sorted(slices.Values(d))[(len(d)*95+99)/100-1] }
	f = figures{codecAlone: p95(alone), mouthToEar: p95(through), added: p95(added), worst: slices.Max(through)}
	f.unheard = len(r.marks) - len(through)
	for _, n := range r.unplayed {
		f.cut += n
	}
	delivered := len(l.packets())
	f.thrownAway = 100 * float64(delivered-r.stats.Arrived+r.stats.Late+r.stats.Dropped) / float64(delivered)
	return f
}

func (f figures) String() string {
	return fmt.Sprintf("codec alone %v, mouth to ear %v (worst %v), added %v; %d marks unheard, %d first frames cut, %.2f%% thrown away",
		f.codecAlone, f.mouthToEar, f.worst, f.added, f.unheard, f.cut, f.thrownAway)
}

func poorLink(seed uint64) *link { return &link{loss: 0.05, jitter: 60 * time.Millisecond, seed: seed} }

// meetsTheTargets is the benchmark on simulated time, where no machine is slow.
func meetsTheTargets(t *testing.T, codec call.Codec, seeds uint64) {
	for seed := range seeds + 1 {
		name, l, mostAdded := "clean", new(link), 80*time.Millisecond
		if seed > 0 {
			name, l, mostAdded = fmt.Sprint("poor", seed), poorLink(seed), time.Second
		}
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := measure(t, new(memnet.Network), l, codec)
				t.Log(f)
				// TS 22.179 allows 300 ms.
				if f.added > mostAdded || f.worst >= 300*time.Millisecond || f.unheard > 0 || f.cut > 0 || f.thrownAway >= 1 {
					t.Error("a target is missed")
				}
			})
		})
	}
}

func TestMouthToEarInPCMU(t *testing.T) { meetsTheTargets(t, call.PCMU, 2) }
