package floor

import "time"

// Established tells an [OffNetwork] that call control has set the call up. Hand
// it in again when the call merges into another: floor control starts afresh.
type Established struct {
	Originating bool      // the user began the call, and so has the floor
	Talk        PressTalk // the originator's priority

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// TalkEnding warns the user of an [OffNetwork] that the talk time is nearly over.
type TalkEnding struct {
	Left time.Duration

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Established) event() {}
func (TalkEnding) output() {}
