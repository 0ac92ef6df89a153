package multicast

import "github.com/go-mcptt/mcptt/floor"

// Sequence returns the Message Sequence Number of a Floor Taken, Floor Idle or Floor
// Release Multi Talker. Only those travel by multicast (TS 24.380 clause 10.2.3).
func Sequence(m floor.Message) (number *uint16, ok bool) {
	switch m := m.(type) {
	case *floor.Taken:
		return m.Sequence, true
	case *floor.Idle:
		return m.Sequence, true
	case *floor.ReleaseMultiTalker:
		return m.Sequence, true
	}
	return nil, false
}

// Shared returns a message as it goes to all who listen, without its acknowledgement
// bit. It returns nil for one that must stay on unicast: of another kind, with no
// sequence number, or true of only some members, as those of a dual floor are.
func Shared(m floor.Message) floor.Message {
	forAll := func(sequence *uint16, bits *floor.Indicator, track *floor.TrackInfo) bool {
		return sequence != nil && track == nil && (bits == nil || !bits.Has(floor.IndicatorDualFloor))
	}
	switch m := m.(type) {
	case *floor.Taken:
		// Outside a broadcast, only a receive-only member is told that it may not ask.
		personal := m.MayRequest != nil && !*m.MayRequest && (m.Indicator == nil || !m.Indicator.Has(floor.IndicatorBroadcast))
		if shared := *m; !personal && forAll(m.Sequence, m.Indicator, m.TrackInfo) {
			shared.AckRequired = false
			return &shared
		}
	case *floor.Idle:
		if shared := *m; forAll(m.Sequence, m.Indicator, m.TrackInfo) {
			shared.AckRequired = false
			return &shared
		}
	case *floor.ReleaseMultiTalker:
		if forAll(m.Sequence, m.Indicator, m.TrackInfo) {
			return m
		}
	}
	return nil
}
