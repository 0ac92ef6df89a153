package client

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup/call"
)

// Invite calls more users into an ad hoc call, or calls back those who have left it. It does not wait for their answers.
func (k *Call) Invite(ctx context.Context, users ...string) error {
	return k.c.ask(ctx, func(id call.ID) call.Event { return call.ChangeParticipants{Call: k.id, Result: id, Invite: users} })
}

// Remove takes users out of an ad hoc call. They cannot rejoin it until they are invited again.
func (k *Call) Remove(ctx context.Context, users ...string) error {
	return k.c.ask(ctx, func(id call.ID) call.Event { return call.ChangeParticipants{Call: k.id, Result: id, Remove: users} })
}
