package cases

import (
	"os"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

const strangersLoginPage = `<FORM action=/search><input name=q></FORM>
<form method=POST action='/auth?a=1&amp;b=2'><div><input type=hidden name=csrf value="x&amp;y">
<input name=login type=EMAIL><input type=checkbox name=remember><input name=pw type=password></div><input type=submit>`

func TestAStrangersLoginFormIsFilledIn(t *testing.T) {
	action, values, found := fillLoginForm(strangersLoginPage, "ann", "a b")
	if got, want := action+" "+values.Encode(), "/auth?a=1&b=2 csrf=x%26y&login=ann&pw=a+b"; !found || got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if _, _, found := fillLoginForm("<form><input name=q></form>", "ann", "a b"); found {
		t.Error("a form without a password was taken")
	}
}

func FuzzLoginForm(f *testing.F) {
	f.Add(strangersLoginPage)
	f.Fuzz(func(t *testing.T, page string) {
		if _, values, found := fillLoginForm(page, "ann", "secret"); found && len(values) == 0 {
			t.Error("a form was found, and nothing filled in")
		}
	})
}

func TestTheServerGuideHasEveryWord(t *testing.T) {
	guide, err := os.ReadFile("../../../../docs/conform-server.md")
	if err != nil {
		t.Fatal(err)
	}
	words := startValues(&sim.Run{Setup: sim.Setup{Target: target.Default()}}, new(target.Server).WithDefaults(), iutSettings{})
	for _, term := range []line.Term{
		line.Reconfigure, line.ServerClients, line.ServerConfigureLocation, line.ServerLocate, line.ServerLastLocation,
		line.ServerAddBearer, line.ServerRemoveBearer, line.ServerUnicast, line.ServerReleaseSessions, line.ServerRenewCSK,
	} {
		words[string(term.Word)] = ""
	}
	for word := range words {
		if !strings.Contains(string(guide), "`"+strings.NewReplacer("user2", "user1", "user3", "user1").Replace(word)+"`") {
			t.Errorf("the guide lacks %s", word)
		}
	}
}

func TestSettingsAreOfCasesThatExist(t *testing.T) {
	found := 0
	for _, c := range serverSuite.Cases {
		if _, has := settingsByCase[c.Name()]; has {
			found++
		}
	}
	if found != len(settingsByCase) {
		t.Errorf("%d of %d", found, len(settingsByCase))
	}
}
