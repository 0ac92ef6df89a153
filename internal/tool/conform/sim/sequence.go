package sim

import (
	"encoding/binary"
	"fmt"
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

// checkNumbers checks that each call's numbers rise by one, and start again after 65535 (TS 24.380 8.2.3.10).
// A talker is not sent its own Floor Taken, so only all the ports together see every number.
func (r *Run) checkNumbers() {
	defer r.Under("TS 24.380 6.3.4.3.2, 6.3.4.4.2")()
	r.mu.Lock()
	calls := slices.Collect(maps.Values(r.numbered))
	r.mu.Unlock()
	for _, messages := range calls {
		last := map[*Port]numbered{}
		for _, m := range messages {
			if before, had := last[m.port]; had && m != before && after(m.number, before.number) <= 0 {
				r.fail("a Message Sequence Number that rises",
					fmt.Sprintf("%s: %v has the sequence number %d after %d", m.port.name, m.kind, m.number, before.number))
			}
			last[m.port] = m
		}
		seen := messages
		if !r.Simulated() { // another server may have an SSRC for each leg of a call
			seen = slices.Concat(calls...)
		}
		numbers := numbersOf(messages)
		lowest, highest := numbers[0], numbers[len(numbers)-1]
		between := slices.DeleteFunc(numbersOf(seen), func(n uint16) bool { return n-lowest > highest-lowest })
		if len(between) <= int(highest-lowest) {
			r.fail("Message Sequence Numbers that rise by one", fmt.Sprint("the numbers ", numbers))
		}
	}
}

// after is how far a comes after b, where 0 follows 65535.
func after(a, b uint16) int { return int(int16(a - b)) }

// numbersOf returns each number once, in rising order.
func numbersOf(messages []numbered) (numbers []uint16) {
	for _, m := range messages {
		numbers = append(numbers, m.number)
	}
	first := messages[0].number
	slices.SortFunc(numbers, func(a, b uint16) int { return after(a, first) - after(b, first) })
	return slices.Compact(numbers)
}
