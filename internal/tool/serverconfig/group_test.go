package serverconfig

import (
	"slices"
	"strings"
	"testing"
)

func TestAGroupsDataProtectionAndBindingAliases(t *testing.T) {
	const head = "version: 1\ndomain: example.org\ngroups:\n  - {id: plain}\n  - {id: fire, "
	const tail = "}\nusers: [{id: alice, aliases: [driver, guard]}]\n"
	f, err := Parse("f", []byte(head+"protected_data: false, binding_aliases: driver, binding_if_last_aliases: [guard]"+tail))
	if err != nil {
		t.Fatal(err)
	}
	if plain, g := f.Server.Groups[0], f.Server.Groups[1]; !plain.ProtectsData() || !g.Protected || g.ProtectsData() ||
		!slices.Equal(g.BindingAliases, []string{"sip:driver@example.org"}) || !slices.Equal(g.BindingIfLastAliases, []string{"sip:guard@example.org"}) {
		t.Errorf("got %+v", f.Server.Groups)
	}
	const want = "f:5: no user has the alias sip:drvier@example.org"
	if _, err = Parse("f", []byte(head+"binding_aliases: drvier"+tail)); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v", err)
	}
}
