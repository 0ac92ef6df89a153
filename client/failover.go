package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/config"
)

const (
	// headStart is how long one node is asked before the next is asked too (RFC 8305 5).
	headStart = 300 * time.Millisecond
	// choiceLimit bounds the search for a node. After it the client tries the one that it has.
	choiceLimit = 3 * time.Second
	// quietCall is the silence in a call after which a client that has another node to go to tests its own.
	quietCall = 2 * time.Second
)

// A nodeState says which of a system's nodes the client uses.
type nodeState struct {
	urls   []string // of their initial configurations, that of the node in use first
	failed bool     // the last attempt to get in has failed
	watch  *alarm

	alerts map[string]bool // the groups in which the user's alert stands
	moved  bool            // since they were last repeated
	repeat *alarm
}

func (c *IdentityConfig) nodeURLs() []string {
	urls := append([]string{c.InitialConfigURL}, c.OtherInitialConfigURLs...)
	return slices.DeleteFunc(urls, func(u string) bool { return u == "" })
}

// startingAt returns the same round of nodes from another start.
func startingAt(urls []string, i int) []string { return slices.Concat(urls[i:], urls[:i]) }

// firstToAnswer asks the nodes in turn for their initial configuration, but lets none hold the rest up.
func firstToAnswer(ctx context.Context, cfg Config, urls []string, vet vetting) (answer, error) {
	ctx, cancel := context.WithCancel(ctx)
	answers, asked, waiting := make(chan answer), 0, 0
	defer func() {
		cancel()
		for range waiting {
			<-answers
		}
	}()
	errs := make([]error, len(urls))
	for asked < len(urls) || waiting > 0 {
		var next <-chan time.Time
		if asked < len(urls) {
			go func(node int) {
				initial, err := fetchInitialConfig(ctx, cfg, urls[node], vet)
				answers <- answer{node, initial, err}
			}(asked)
			asked, waiting, next = asked+1, waiting+1, time.After(headStart)
		}
		select {
		case <-next:
		case a := <-answers:
			waiting--
			if a.err == nil {
				return a, nil
			}
			errs[a.node] = a.err
		}
	}
	if len(errs) == 1 {
		return answer{}, errs[0]
	}
	return answer{}, errors.Join(errs...)
}

// A vetting says why a node will not do.
type vetting func(*config.InitialConfig) error

type answer struct {
	node    int
	initial *config.InitialConfig
	err     error
}

// anotherNodeMayDo reports whether a start has failed for a reason that is one node's, and not the user's.
func anotherNodeMayDo(err error) bool {
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); ok {
		return refusal.Status == 408 || refusal.Status >= 500
	}
	if refusal, ok := errors.AsType[*HTTPError](err); ok {
		return refusal.Status >= 500
	}
	return !errors.Is(err, ErrLoginRefused)
}

// chooseNode moves the client to a node that answers, before an attempt to get in again. It runs without the lock.
func (c *Client) chooseNode(ctx context.Context) {
	var urls []string
	var first *config.InitialConfig
	c.do(func() {
		if c.identity.status.State == Healing || c.direct.waiting {
			urls, first = c.nodes.candidates(), c.docs.Initial
		}
	})
	if len(urls) < 2 || first == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, choiceLimit)
	defer cancel()
	chosen, err := firstToAnswer(ctx, c.cfg, urls, func(other *config.InitialConfig) error { return sameSystem(first, other) })
	if err != nil {
		c.log.Warn("no node answers", "error", err)
		return
	}
	c.whileOpen(func() { c.moveTo(startingAt(urls, chosen.node), chosen.initial) })
}

// candidates keeps to the node in use, which has the client's calls, unless that has just failed it.
// The others come in any order, so that a dead node's clients spread over them.
func (n *nodeState) candidates() []string {
	urls := slices.Clone(n.urls)
	if len(urls) < 2 {
		return urls
	}
	others := urls[1:]
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	if n.failed {
		return startingAt(urls, 1)
	}
	return urls
}

func sameSystem(ours, other *config.InitialConfig) error {
	server := func(i *config.InitialConfig) string { return cmp.Or(i.MCPTT, new(config.ServiceAddress)).URI }
	if ours.Domain != other.Domain || server(ours) != server(other) {
		return fmt.Errorf("it is of another system: %q in %q, not %q in %q", server(other), other.Domain, server(ours), ours.Domain)
	}
	return nil
}

func (c *Client) moveTo(urls []string, node *config.InitialConfig) {
	if c.cfg.followsNodes {
		moved, err := c.ua.Redirect(node.SIPProxy)
		if err != nil {
			c.log.Warn("cannot use a node", "node", urls[0], "error", err)
			return
		}
		if moved {
			c.setProxy(node.SIPProxy)
			c.nodes.moved = true
			c.log.Info("moved to another node", "node", urls[0])
		}
	}
	c.nodes.urls = urls
	c.cfg.origins.point(c.docs.Initial, node)
}

// attemptFailed has the next attempt begin at another node, or at another of the proxy's addresses (RFC 3263 4.3).
func (c *Client) attemptFailed(f registration.Failed) {
	c.nodes.failed = f.During != registration.Ready && anotherNodeMayDo(f.Err)
	if c.nodes.failed && f.During != registration.Preparing {
		c.ua.NextProxy()
	}
}

func (c *Client) hasOtherNodes() bool { return len(c.nodes.urls) > 1 || c.ua.HasOtherProxies() }

// watchNode runs while there are calls. A node that hangs or is cut off closes no connection, and
// the keep-alive would find that out too late for a call.
func (c *Client) watchNode() {
	if len(c.calls.byID) == 0 || !c.hasOtherNodes() {
		return
	}
	c.nodes.watch.set(time.Now().Add(quietCall), true)
	for _, p := range c.calls.ports {
		if time.Since(p.heard) < quietCall {
			return
		}
	}
	c.ua.Probe()
}

// origins turns the HTTP addresses of the node that a client started at into those of the node in use.
type origins struct {
	current atomic.Pointer[map[string]*url.URL] // by scheme and host
}

func (o *origins) point(from, to *config.InitialConfig) {
	addresses := func(i *config.InitialConfig) []string {
		return []string{i.AuthorizationEndpoint, i.TokenEndpoint, i.KMS, i.CMSRoot, i.GMSRoot, proxyURL(i.HTTPProxy)}
	}
	pairs, theirs := map[string]*url.URL{}, addresses(to)
	for i, address := range addresses(from) {
		old, oldErr := url.Parse(address)
		now, err := url.Parse(theirs[i])
		if oldErr == nil && err == nil && old.Host != "" && now.Host != "" {
			pairs[old.Scheme+old.Host] = now
		}
	}
	o.current.Store(&pairs)
}

// inUse returns u, or its twin at the node in use.
func (o *origins) inUse(u *url.URL) *url.URL {
	pairs := o.current.Load()
	if pairs == nil || (*pairs)[u.Scheme+u.Host] == nil {
		return u
	}
	node, twin := (*pairs)[u.Scheme+u.Host], *u
	twin.Scheme, twin.Host = node.Scheme, node.Host
	return &twin
}
