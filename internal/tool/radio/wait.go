package radio

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// A topic is a kind of event that a script can wait for.
type topic string

const (
	ring           topic = "ring"      // a call rings
	incoming       topic = "call"      // another's call is connected
	talker         topic = "talker"    // another user gets the floor
	over           topic = "over"      // and has finished
	end            topic = "end"       // a call ends, and not by this user's command
	text           topic = "text"      // a message comes
	alert          topic = "alert"     // another user raises an alert
	emergencyTopic topic = "emergency" // another user declares one
)

var topics = []topic{ring, incoming, talker, over, end, text, alert, emergencyTopic}

const (
	maxHappenings = 4096
	defaultWait   = time.Minute
)

type happening struct {
	topic       topic
	user, group string
}

// happenings keeps each event until a wait takes it, so a script misses nothing by being late.
type happenings struct {
	items   []happening
	changed chan struct{} // closed and replaced by each addition
}

func (q *happenings) add(t topic, user, group string) {
	q.items = append(q.items, happening{t, user, group})
	if len(q.items) > maxHappenings {
		q.items = q.items[1:]
	}
	close(q.changed)
	q.changed = make(chan struct{})
}

func (q *happenings) take(t topic, about string) bool {
	i := slices.IndexFunc(q.items, func(n happening) bool { return n.topic == t && (about == "" || n.user == about || n.group == about) })
	if i >= 0 {
		q.items = slices.Delete(q.items, i, i+1)
	}
	return i >= 0
}

func (r *Radio) wait(ctx context.Context, args []string) error {
	what, about, limit := topic(args[0]), "", defaultWait
	if !slices.Contains(topics, what) {
		return fmt.Errorf("cannot wait for %q, only for one of %v", what, topics)
	}
	for _, arg := range args[1:] {
		if d, err := time.ParseDuration(arg); err == nil {
			limit = d
		} else if about != "" {
			return fmt.Errorf("want a time such as 10s, not %q", arg)
		} else {
			about, _ = r.long(arg)
		}
	}
	timeout := time.NewTimer(limit)
	defer timeout.Stop()
	for {
		r.mu.Lock()
		found, changed := r.happened.take(what, about), r.happened.changed
		r.mu.Unlock()
		if found {
			return nil
		}
		select {
		case <-changed:
		case <-timeout.C:
			return fmt.Errorf("nothing came in %v", limit)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (*Radio) sleep(ctx context.Context, args []string) error {
	d, err := time.ParseDuration(args[0])
	if err != nil || d < 0 {
		return fmt.Errorf("want a time such as 500ms or 10s, not %q", args[0])
	}
	return pause(ctx, d)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
