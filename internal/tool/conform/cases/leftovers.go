package cases

import (
	"net/netip"

	"github.com/go-mcptt/mcptt/location"
)

var mbmsGeneral = netip.MustParseAddrPort("239.1.2.3:5000")

func locationCell(n uint32) location.ECGI {
	return location.ECGI{PLMN: location.PLMN{MCC: 1, MNC: 1 + uint16(n/4)}, Cell: n}
}
