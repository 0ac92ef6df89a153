package floor

import (
	"fmt"
	"reflect"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

// step is what one call of Handle works with: its time and its outputs so far.
type step struct {
	now time.Time
	out []Output
}

func (s *step) emit(o Output) { s.out = append(s.out, o) }

// flush hands over the outputs.
func (s *step) flush(err error) ([]Output, error) {
	out := s.out
	s.out = nil
	return out, err
}

// timer is a timer of the specification with its counter. The zero value is stopped.
type timer struct {
	at      time.Time
	count   int
	running bool
}

// start runs the timer and sets its counter to 1.
func (t *timer) start(now time.Time, d time.Duration) { *t = timer{now.Add(d), 1, true} }

func (t *timer) stop() { t.running = false }

// expired reports whether the timer is due, and then stops it.
func (t *timer) expired(now time.Time) bool {
	due := t.running && !now.Before(t.at)
	if due {
		t.stop()
	}
	return due
}

// repeat runs an expired timer again, unless its counter has reached limit.
func (t *timer) repeat(now time.Time, d time.Duration, limit int) bool {
	if t.count >= limit {
		return false
	}
	*t = timer{now.Add(d), t.count + 1, true}
	return true
}

// keepEarliest makes t the first to expire among itself and others.
func (t *timer) keepEarliest(others ...*timer) {
	for _, o := range others {
		if o.running && (!t.running || o.at.Before(t.at)) {
			*t = *o
		}
	}
}

// setting is a timer's or counter's value in a configuration, with its default.
type setting[T time.Duration | int] struct {
	name     string
	value    *T
	standard T
}

func applyDefaults[T time.Duration | int](settings []setting[T]) error {
	for _, s := range settings {
		switch {
		case *s.value < 0:
			return fmt.Errorf("floor: %s: %w: %v is negative", s.name, ErrInvalid, *s.value)
		case *s.value == 0:
			*s.value = s.standard
		}
	}
	return nil
}

// callTypeBits are the bits that describe the call and not one message.
const callTypeBits = specialCallBits | IndicatorTemporaryGroup

const specialCallBits = IndicatorBroadcast | IndicatorSystem | IndicatorEmergency | IndicatorImminentPeril

// indicatorFor completes a call's type to a Floor Indicator.
func indicatorFor(callType Indicator, queueing bool) Indicator {
	i := callType & callTypeBits
	if !i.Has(specialCallBits) {
		i |= IndicatorNormal
	}
	if queueing {
		i |= IndicatorQueueing
	}
	return i
}

// valueOr returns an optional field's value, or absent.
func valueOr[T any](field *T, absent T) T {
	if field == nil {
		return absent
	}
	return *field
}

// isNil catches a nil pointer in the interface as well.
func isNil(m Message) bool { return m == nil || reflect.ValueOf(m).IsNil() }

// checkEncodable turns a value that could never be sent into an error now.
func checkEncodable(m Message) error {
	_, err := m.MarshalBinary()
	return err
}

func forbidden(action string, state fmt.Stringer) error {
	return fmt.Errorf("floor: %s in %q: %w", action, state, ErrState)
}

// foreign names only the event's type: formatting the event itself would move
// every event, media too, to the heap.
func foreign(ev Event) error { return fmt.Errorf("floor: %s: %w", events.Describe(ev), ErrEvent) }
