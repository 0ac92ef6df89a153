package cases

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// site has the fields of client.Config and server.Config that say who is there and where,
// with what rights and keys. Any other field that a case sets is a setting.
var site = strings.Fields(`
	ListenPacket Listen Dial ListenMulticast SIPAddress HTTPAddress TLS Store
	User PublicID ClientID Server Proxy Documents Keys Domain Users Groups
	Identity.InitialConfigURL Identity.Username Identity.Password Identity.Token Identity.SIP Identity.KMSSecurity
	Identity.KMS Identity.Subscribers Identity.Accounts`)

// noteSettings has the table of results name where a configuration leaves its defaults.
func noteSettings[Config any](r *sim.Run, cfg Config) { noteFields(r, "", reflect.ValueOf(cfg)) }

func noteFields(r *sim.Run, prefix string, v reflect.Value) {
	for field, value := range v.Fields() {
		switch name := prefix + field.Name; {
		case value.IsZero() || slices.Contains(site, name):
		case value.Kind() == reflect.Struct:
			noteFields(r, name+".", value)
		case slices.Contains([]reflect.Kind{reflect.Bool, reflect.Pointer, reflect.Func}, value.Kind()):
			r.Setting(name)
		default:
			r.Setting(fmt.Sprint(name, "=", value))
		}
	}
}
