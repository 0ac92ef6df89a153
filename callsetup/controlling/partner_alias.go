package controlling

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/routing"
)

// domainOf takes all after the first @, so that an ID such as sip:chief@ours;x=@theirs is in neither domain.
func domainOf(id string) string {
	_, domain, _ := strings.Cut(id, "@")
	return domain
}

// openedAliases spares each leg a search through all that is opened to its partner.
type openedAliases struct {
	of     *routing.Peer
	byUser map[string][]string
}

// aliasesOpenedTo returns the aliases of ours that a partner's user may activate, in order.
func (f *Function) aliasesOpenedTo(p *routing.Peer, user string) []string {
	if f.openedAliases[p.Name].of != p {
		index := openedAliases{p, map[string][]string{}}
		for alias, policy := range p.Opened {
			for _, id := range policy.AliasUsers {
				index.byUser[id] = append(index.byUser[id], alias)
			}
		}
		if f.openedAliases == nil {
			f.openedAliases = map[string]openedAliases{}
		}
		f.openedAliases[p.Name] = index
	}
	return slices.Sorted(slices.Values(f.openedAliases[p.Name].byUser[user]))
}
