package participating

import "github.com/go-mcptt/mcptt/floor"

// HandOver comes from the media plane when a call has merged into a temporary group's while somebody
// was talking. Leg is that to the controlling function, which is told by INFO (TS 24.379 6.3.4.1.3).
type HandOver struct {
	_ [0]func()

	Leg      ID
	Speakers []floor.SpeakerHandedOver
}

func (HandOver) event() {}
