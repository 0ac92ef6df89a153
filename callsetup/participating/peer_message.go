package participating

import (
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// relayFromPeer takes a peer's MESSAGE that has a request-type or a response-type.
func (f *Function) relayFromPeer(*routing.Peer, bool, ReceiveRequest, *mcpttinfo.Info) *controlling.Refusal {
	return failure(501, "this kind of request is not relayed between servers")
}
