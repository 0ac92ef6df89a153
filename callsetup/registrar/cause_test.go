package registrar_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
)

func TestEachRefusalHasItsOwnCause(t *testing.T) {
	const id = "sip:nobody@example.org"
	for cause, c := range map[string]struct {
		cfg registrar.Config
		ev  registrar.ReceiveRequest
	}{
		"only an IMS core may register":       {registrar.Config{ThirdPartyOnly: true}, register(1, id)},
		"only subscribers may register":       {registrar.Config{SubscribersOnly: true}, register(1, id)},
		"the REGISTER has no access token":    {ev: register(1, id)},
		"a registrar takes only REGISTER and": {ev: from(1, callsetup.MethodMessage, id)},
	} {
		outputs, err := newBench(t, c.cfg).Handle(time.Unix(1e9, 0), c.ev)
		if err != nil || len(outputs) != 1 {
			t.Fatalf("%s: %v, %v", cause, outputs, err)
		}
		if err := outputs[0].(registrar.SendResponse).Response.Err(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}
