package sim

import "strings"

// Trying checks that a sent request gets a 100 (Trying).
func (m *Message) Trying() {
	r, p := m.run, m.peer
	branch, _ := Param(m.Header("Via"), "branch")
	r.Check(r.Eventually(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		for identity := range p.seen {
			if strings.HasPrefix(identity, "100 ") && strings.Contains(identity, "branch="+branch) {
				return true
			}
		}
		return false
	}), "no 100 to %v", m)
}
