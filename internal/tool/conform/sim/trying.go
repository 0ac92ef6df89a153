package sim

import (
	"fmt"
	"strings"
)

// Trying checks that a sent request gets a 100 (Trying). On real sockets any response
// may take its place (RFC 3261 17.2.1).
func (m *Message) Trying() {
	r, p := m.run, m.peer
	status := r.Exactly("100 ", "")
	r.Want(r.Eventually(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		for identity := range p.seen {
			if strings.HasPrefix(identity, status) && !strings.HasPrefix(identity, "0 ") && strings.Contains(identity, m.branch()) {
				return true
			}
		}
		return false
	}), fmt.Sprint("100 to ", m), "nothing in "+r.Patience.String())
}

// ExpectEither is [Message.Expect] where the other end may choose between two final responses.
func (m *Message) ExpectEither(one, other int) *Message {
	match := func(a *arrival) bool { return m.answeredBy(one)(a) || m.answeredBy(other)(a) }
	return m.accept(m.run.take(fmt.Sprintf("%d or %d to %v", one, other, m), match).message)
}
