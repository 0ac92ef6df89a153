package client

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// A cluster resumes a group's emergency call when a node fails. It cannot resume a private one, whose key
// only the two radios have. So the radio that is in the emergency places that again.

// endsAsLost reports a BYE by which a node says that nobody has hung up (RFC 3326).
func (c *Client) endsAsLost(req *callsetup.Request) bool {
	return req.Method == callsetup.MethodBye && c.hasOtherNodes() && slices.ContainsFunc(req.Header.Values("Reason"), func(value string) bool {
		protocol, params := callsetup.SplitParams(value)
		return strings.EqualFold(strings.TrimSpace(protocol), "SIP") && params.Get("cause") == "408"
	})
}

// redial follows the end of a call.
func (k *Call) redial() {
	c, info := k.c, k.info
	refusal, refused := errors.AsType[*callsetup.Refusal](k.err)
	switch {
	case !errors.Is(k.err, ErrLost) && (!refused || refusal.Status != 481):
		return
	case info.Kind != call.Private && info.Kind != call.FirstToAnswer, info.Priority != emergency.Emergency:
		return
	case k.direct, k.left, !k.wasEstablished, c.closing, !c.hasOtherNodes(), !c.inEmergency():
		return
	}
	again := call.Options{Kind: call.Private, Users: []string{info.Peer}, Priority: info.Priority, NoFloorControl: !info.FloorControl}
	again.Codecs = c.preferring(info.Codec)
	if slices.ContainsFunc(c.calls.retrying, func(r *priorityRequest) bool { return r.call && r.target == targetOf(again) }) {
		return
	}
	c.spawn(func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, membersReturnTime)
		defer cancel()
		err := c.retry(ctx, &priorityRequest{target: targetOf(again), call: true, disturbed: time.Now()}, func(bool) error {
			_, err := c.placeOrAdopt(ctx, again, true)
			return err
		})
		if err != nil {
			c.log.Warn("an emergency private call is not restored", "peer", info.Peer, "error", err)
		}
	})
}
