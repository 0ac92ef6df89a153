package sim

import "context"

// An Action is a call into the product that blocks while the script goes on.
type Action[T any] struct {
	run    *Run
	done   chan struct{}
	result T
	err    error
}

// Start calls f in the background. Its context ends with the run.
func Start[T any](r *Run, f func(context.Context) (T, error)) *Action[T] {
	a := &Action[T]{run: r, done: make(chan struct{})}
	go func() {
		defer close(a.done)
		a.result, a.err = f(r.Context())
	}()
	return a
}

// Do is Start for a function with no result.
func (r *Run) Do(f func(context.Context) error) *Action[struct{}] {
	return Start(r, func(ctx context.Context) (struct{}, error) { return struct{}{}, f(ctx) })
}

// Done reports whether the call has returned.
func (a *Action[T]) Done() bool {
	a.run.Rest()
	select {
	case <-a.done:
		return true
	default:
		return false
	}
}

// Result checks that the call returns, and gives what it returned.
func (a *Action[T]) Result() (T, error) {
	a.run.Require(a.run.Eventually(a.Done), "the user's request has not returned")
	return a.result, a.err
}

// OK checks that the call returns without an error.
func (a *Action[T]) OK() T {
	result, err := a.Result()
	a.run.Require(err == nil, "the user's request failed: %v", err)
	return result
}
