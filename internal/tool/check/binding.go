package check

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

var ruleBinding = rule{ruleField.name, Error, "TS 24.379 9A.4.2.1"}

// aliasBinding judges a request to bind a functional alias to groups, or to unbind it. r may be nil.
func (c *checker) aliasBinding(r *request, m *sipMessage) {
	if m.status != 0 || m.method != callsetup.MethodMessage {
		return
	}
	part, _ := m.body.Find(mcpttinfo.ContentType)
	info, err := mcpttinfo.Parse(part.Data)
	if err != nil || info.RequestType != mcpttinfo.RequestAliasGroupBinding {
		return
	}
	part, _ = m.body.Find(callsetup.ResourceListsContentType)
	var missing string
	switch groups, err := callsetup.ParseResourceLists(part.Data); {
	case info.Binding == nil:
		missing = "binding-ind"
	case *info.Binding && info.BindingFunctionalAlias == "":
		missing = "binding-fa-uri"
	case !*info.Binding && info.UnbindingFunctionalAlias == "":
		missing = "unbinding-fa-uri"
	case part.Data == nil || err == nil && len(groups.URIs()) == 0:
		missing = "a resource list of groups"
	default:
		return
	}
	said := new(sayings)
	if r != nil {
		said = &r.said
	}
	c.findOnce(said, nil, ruleBinding, "this request about an alias's binding lacks %s", missing)
}
