package explain

import (
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/monp"
)

// monp explains an off-network message, with the session description or short data inside it.
func (d *decoder) monp(data []byte) Node {
	m, err := monp.Parse(data)
	if err != nil {
		return d.fault(err)
	}
	n := record(m.Type().String(), m)
	if i := slices.IndexFunc(n.Children, func(c Node) bool { return c.Key == "sdp" }); i >= 0 {
		n.Children[i] = d.sdp([]byte(n.Children[i].Text)).as("sdp")
	}
	if carrier, ok := m.(*monp.DataCarrier); ok {
		n = titled(n.Text, d.carried(carrier.Message).as("message"))
	}
	return protocol(n, []byte("MONP"))
}

func (d *decoder) carried(data []byte) Node {
	n := d.shortData(data)
	m, _ := mcdata.ParseMessage(data) // shortData has noted any fault
	message, ok := m.(*mcdata.OffNetworkMessage)
	if !ok || len(message.Secured) == 0 {
		return n
	}
	payloads, err := d.keys.ShortData(message)
	switch {
	case errors.Is(err, observe.ErrNoKey):
		n.add(leaf("not_opened", err.Error()))
	case err != nil:
		n.add(d.fault(err))
	default:
		n.add(field("decrypted", payloads))
	}
	return n
}
