package presence

import "github.com/go-mcptt/mcptt/callsetup/routing"

func (*Function) peerRegroups(ReceiveRequest, *routing.Peer) *refusal {
	return &refusal{status: 501, cause: "regrouping is not supported between servers"}
}
func (*Function) dropRegroupsOf(string)  {}
func (*Function) restoreRegroups(string) {}
