package management

import "time"

// RunInTheClear stands in for Run, and tells sealed of each key. A message is its recipient, a space and the secret.
func (w *Sealing) RunInTheClear(until time.Time, sealed func(to, secret string)) {
	for _, p := range w.parcels[len(w.results):] {
		sealed(p.to, string(p.key.Secret))
		w.results = append(w.results, sealedKey{append([]byte(p.to+" "), p.key.Secret...), until})
	}
}

// NewestKey returns the last secret that a member would be sent for a group, or "".
func (f *Function) NewestKey(user, group string) string {
	if g := f.live(group); g != nil && g.holds(user) && len(g.keys) > 0 {
		return string(g.keys[len(g.keys)-1].key.Secret)
	}
	return ""
}
