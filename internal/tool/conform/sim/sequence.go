package sim

import (
	"encoding/binary"
	"maps"
	"slices"
)

// A numbered is a received floor message with a Message Sequence Number.
type numbered struct {
	port   *Port
	kind   Kind
	number uint16
}

// noteNumber files a message under its sender's SSRC, which stands for the call.
func (r *Run) noteNumber(p *Port, c *Control) {
	value, ok := c.Find(SequenceNumber)
	if c.Kind.Name != "MCPT" || !ok || len(value) != 2 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.numbered[c.SSRC] = append(r.numbered[c.SSRC], numbered{p, c.Kind, binary.BigEndian.Uint16(value)})
}

// checkNumbers checks that each call's numbers rise by one (TS 24.380 6.3.4.3.2, 6.3.4.4.2).
// A talker is not sent its own Floor Taken, so only all the ports together see every number.
func (r *Run) checkNumbers() {
	r.mu.Lock()
	calls := slices.Collect(maps.Values(r.numbered))
	r.mu.Unlock()
	for _, messages := range calls {
		seen, last := map[uint16]bool{}, map[*Port]numbered{}
		for _, m := range messages {
			if before, had := last[m.port]; had && m != before && m.number <= before.number {
				r.Errorf("%s: %v has the sequence number %d after %d", m.port.name, m.kind, m.number, before.number)
			}
			seen[m.number], last[m.port] = true, m
		}
		if numbers := slices.Sorted(maps.Keys(seen)); int(numbers[len(numbers)-1]-numbers[0]) >= len(numbers) {
			r.Errorf("the sequence numbers %v do not rise by one", numbers)
		}
	}
}
