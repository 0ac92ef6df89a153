package sim

// This file lets a script bring a protocol of its own, such as HTTP, into the run.

// Arrived files a message for [Take]. Unless a step takes it, it is unexpected. Any goroutine may call it.
func (r *Run) Arrived(label string, message any) { r.arrive(&arrival{label: label, other: message}) }

// Remark files something that is no fault, but may explain why a message fails to come. Any goroutine may call it.
func (r *Run) Remark(text string) {
	r.note("  " + text)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.remark = text
}

// Sent notes that the script has sent such a message.
func (r *Run) Sent(label string) {
	r.note("  " + label)
	r.stirred = true
}

func other[T any](match func(T) bool) func(*arrival) bool {
	return func(a *arrival) bool {
		message, ok := a.other.(T)
		return ok && match(message)
	}
}

// Take checks that a message comes that match accepts.
func Take[T any](r *Run, what string, match func(T) bool) T {
	return r.take(what, other(match)).other.(T)
}

// Holds reports whether one has come. It is no check.
func Holds[T any](r *Run, match func(T) bool) bool { return r.holds(other(match)) }

// Serve is [Peer.Serve] for such messages.
func Serve[T any](r *Run, match func(T) bool, serve func(T)) {
	for a := r.remove(other(match)); a != nil; a = r.remove(other(match)) {
		r.aside(func() { serve(a.other.(T)) })
	}
}
