package sim

import (
	"fmt"
	"slices"
	"strings"
)

// fieldNames are those of TS 24.380 8.2.3.1, 8.3.3.1 and 8.4.3.1, by protocol and ID.
var fieldNames = map[string][]string{
	"MCPT": {
		"Floor Priority", "Duration", "Reject Cause", "Queue Info", "Granted Party's Identity", "Permission to Request the Floor",
		"User ID", "Queue Size", "Message Sequence Number", "Queued User ID", "Source", "Track Info", "Message Type", "Floor Indicator",
		"Audio SSRC", "List of Granted Users", "List of SSRCs", "Functional Alias", "List of Functional Aliases", "Location",
		"List of Locations",
	},
	"MCPC": {
		"Media Streams", "MCPTT Session Identity", "Warning Text", "MCPTT Group Identity", "Answer State", "Inviting MCPTT User Identity",
		"Reason Code", "Reason Cause", "Invited MCPTT User Identity", PCKMessage: "PCK I_MESSAGE",
	},
	"MCMC": {"MBMS Subchannel", "TMGI", "MCPTT Group ID", "Monitoring State"},
}

func (k Kind) fieldName(id FieldID) string {
	if names := fieldNames[k.Name]; int(id) < len(names) && names[id] != "" {
		return names[id]
	}
	return fmt.Sprint("field ", id)
}

// fieldText gives a value as text if it ends in a URI or a phrase, and else as octets.
func (k Kind) fieldText(f Field) string {
	const longestNumber = 6 // an SSRC with its spare octets
	unprintable := func(b byte) bool { return b < ' ' || b > '~' }
	if n := len(f.Value); n > longestNumber && !slices.ContainsFunc(f.Value[n-longestNumber:], unprintable) {
		return fmt.Sprintf("%s %+q", k.fieldName(f.ID), f.Value)
	}
	return fmt.Sprintf("%s [% x]", k.fieldName(f.ID), f.Value)
}

func (c *Control) String() string {
	var fields []string
	for _, f := range c.Fields {
		fields = append(fields, c.Kind.fieldText(f))
	}
	return strings.TrimSuffix(c.Kind.String()+": "+strings.Join(fields, ", "), ": ")
}
