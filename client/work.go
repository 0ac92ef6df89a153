package client

import (
	"context"
	"time"

	"github.com/go-mcptt/mcptt/driver"
)

// do takes the lock and runs f, and then whatever f left for later.
func (c *Client) do(f func()) { c.loop.Do(f) }

// later has f run before the lock is let go, but after the work in hand. It keeps a
// machine from being entered while its last outputs are still being carried out.
func (c *Client) later(f func()) { c.loop.Later(f) }

// whileOpen is do for what must not happen once the client has closed.
func (c *Client) whileOpen(f func()) {
	c.do(func() {
		if !c.closed {
			f()
		}
	})
}

// read takes the lock to compute a value.
func read[T any](c *Client, f func() T) (value T) {
	c.do(func() { value = f() })
	return value
}

// act takes the lock for a user's action, which fails once Close has begun.
func (c *Client) act(f func() error) error {
	return read(c, func() error {
		if c.closing {
			return ErrClosed
		}
		return f()
	})
}

// await is act for an action with a result to wait for: the first error given to done.
func (c *Client) await(ctx context.Context, start func(done func(error)) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	result := make(chan error, 1)
	done := func(err error) {
		select {
		case result <- err:
		default:
		}
	}
	if err := c.act(func() error { return start(done) }); err != nil {
		return err
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-c.life.Done():
		return ErrClosed
	}
}

// spawn runs slow work without the lock. Close ends its context and waits for it.
func (c *Client) spawn(work func(context.Context)) {
	if !c.closed {
		c.workers.Go(func() { work(c.life) })
	}
}

// An alarm runs a function under the lock at a machine's deadline.
type alarm driver.Alarm

func (c *Client) newAlarm(ring func()) *alarm { return (*alarm)(c.loop.NewAlarm(ring)) }

func (a *alarm) set(at time.Time, running bool) { (*driver.Alarm)(a).Set(at, running) }
func (a *alarm) stop()                          { (*driver.Alarm)(a).Stop() }
