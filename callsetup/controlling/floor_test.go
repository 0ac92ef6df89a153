package controlling_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

func lastOf[O controlling.Output](r *rig) (o O) {
	r.Helper()
	for _, output := range r.last {
		if o, ok := output.(O); ok {
			return o
		}
	}
	r.Fatalf("no %T in %v", o, r.last)
	return o
}

// joinsChat returns the answer to a user's offer, and how the user joins the floor.
func (r *rig) joinsChat(name string, offer sdp.FloorParams) (sdp.FloorParams, floor.Join) {
	r.Helper()
	join := r.chat(name, "")
	join.Media.Floor = &offer
	r.do(join)
	return *lastOf[controlling.Accept](r).Media.Floor, lastOf[controlling.Attach](r).Members[0].Floor
}

// TS 24.380 14.3.3.
func TestAnsweredFloorPriority(t *testing.T) {
	r := newRig(t, chatGroup, func(s setup) {
		s.group.Members[0].Priority, s.group.Members[1].Priority, s.group.Members[2].ReceiveOnly = 200, 200, true
	})
	for _, c := range []struct {
		name          string
		offered, want uint8
	}{{"a", 255, 200}, {"b", 5, 5}, {"c", 5, 0}, {"d", 5, 3}} {
		answer, join := r.joinsChat(c.name, sdp.FloorParams{Priority: &c.offered})
		if *answer.Priority != c.want || join.Member.MaxPriority != c.want {
			t.Errorf("%s offered %d and has %d, want %d", c.name, c.offered, *answer.Priority, c.want)
		}
	}
}

// TS 24.380 14.3.6 and 6.3.4.4.2 step 1f.
func TestAudioSSRCIsUnique(t *testing.T) {
	r := newRig(t, chatGroup)
	offer := sdp.FloorParams{ImplicitRequest: true, SSRC: new(uint32(77))}
	if answer, join := r.joinsChat("a", offer); *answer.SSRC != 77 || *join.Member.AudioSSRC != 77 {
		t.Errorf("a proposed 77, and is answered %v", answer)
	}
	if answer, join := r.joinsChat("b", offer); *answer.SSRC == 77 || *join.Member.AudioSSRC != *answer.SSRC {
		t.Errorf("b proposed 77 too, is answered %v and talks as %d", answer, *join.Member.AudioSSRC)
	}
	if answer, join := r.joinsChat("c", sdp.FloorParams{}); answer.SSRC != nil || join.Member.AudioSSRC == nil {
		t.Errorf("c asked for no floor, is answered %v and talks as %v", answer, join.Member.AudioSSRC)
	}
}

// TS 24.380 6.3.4.2.2 step 3a and 6.3.4.3.3.
func TestFirstInAChatIsAlone(t *testing.T) {
	r := newRig(t, chatGroup)
	offer := sdp.FloorParams{ImplicitRequest: true, Granted: true}
	if answer, join := r.joinsChat("a", offer); answer.Granted || !join.Alone {
		t.Errorf("a is answered %v, and joins as %+v", answer, join)
	}
	if _, join := r.joinsChat("b", offer); join.Alone {
		t.Error("b is alone too")
	}
}

// TS 24.380 14.3.4.
func TestTemporaryGroupGrantsNothingInItsAnswer(t *testing.T) {
	const temporary = "sip:both"
	r := newRig(t)
	if err := r.dir.SetGroup(directory.Group{ID: temporary, Constituents: []string{fire}}); err != nil {
		t.Fatal(err)
	}
	join := r.join("a", "")
	join.Group, join.Media.Floor = temporary, &sdp.FloorParams{ImplicitRequest: true, Granted: true}
	r.do(join)
	r.do(r.answer("b"))
	if answer := lastOf[controlling.Accept](r).Media.Floor; !answer.ImplicitRequest || answer.Granted {
		t.Errorf("answered %v", answer)
	}
}

// TS 24.380 11.1.3 and 11.2.3.
func TestFloorTimersComeFromTheService(t *testing.T) {
	r := newRig(t, chatGroup, func(s setup) {
		s.service.TalkLimit = time.Minute
		s.service.Timers = &directory.Timers{T1: 1, T7: 7, T8: 8, T11: 11, T20: 20, C7: 2, C20: 5}
	})
	r.do(r.chat("a", ""))
	c := lastOf[controlling.StartMedia](r).Floor
	if c.T1 != 1 || c.T7 != 7 || c.T8 != 8 || c.T11 != 11 || c.T12 != time.Minute || c.T20 != 20 || c.C7 != 2 || c.C20 != 5 {
		t.Errorf("the floor server gets %+v", c)
	}
}
