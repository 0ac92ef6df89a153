package line

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
)

// An Agent is the implementation's end of the protocol.
type Agent struct {
	mu  sync.Mutex
	out io.Writer
}

// A Handler carries out one request. Its values go with "ok", or with "failed" if there is an error.
type Handler func(ctx context.Context, request Values) (Values, error)

// NewAgent returns an agent that writes to out.
func NewAgent(out io.Writer) *Agent { return &Agent{out: out} }

func (a *Agent) write(l Line) {
	a.mu.Lock()
	defer a.mu.Unlock()
	fmt.Fprintln(a.out, l)
}

// Tell writes an indication.
func (a *Agent) Tell(t Term, values Values) { a.write(Line{Indication, t.Word, values}) }

// Serve answers requests until the input ends. Each has its own goroutine, since most last
// until the tester has answered a message. It returns when all have.
func (a *Agent) Serve(ctx context.Context, in io.Reader, handlers map[Word]Handler) error {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return scan(in, func(request Line) error {
		running.Go(func() { a.write(answer(ctx, request, handlers[request.Word])) })
		return nil
	})
}

func answer(ctx context.Context, request Line, handle Handler) Line {
	if handle == nil {
		return Line{request.ID, Unsupported, nil}
	}
	values, err := handle(ctx, request.Values)
	if err == nil {
		return Line{request.ID, OK, values}
	}
	if errors.Is(err, errors.ErrUnsupported) {
		return Line{request.ID, Unsupported, With("reason", err.Error())}
	}
	if values == nil {
		values = Values{}
	}
	values["reason"] = err.Error()
	return Line{request.ID, Failed, values}
}
