package mcpttinfo_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

var (
	infoBody = xmltest.Body[mcpttinfo.Info]{
		Parse:   mcpttinfo.Parse,
		Marshal: (*mcpttinfo.Info).Marshal,
		Values: []any{
			mcpttinfo.SessionChat, mcpttinfo.FloorTaken, mcpttinfo.AmbientLocalInit, mcpttinfo.ReleaseNotSelected,
			mcpttinfo.RequestCallBack, mcpttinfo.ResponseCallBack, mcpttinfo.UrgencyHigh, mcpttinfo.OutcomeFail,
			mcpttinfo.ForwardingNoAnswer,
		},
		Fields: map[string][]any{"Payload": {"011A05"}},
	}
	commandBody = xmltest.Body[mcpttinfo.AffiliationCommand]{
		Parse: mcpttinfo.ParseAffiliationCommand, Marshal: (*mcpttinfo.AffiliationCommand).Marshal,
	}
	floorBody   = xmltest.Body[mcpttinfo.FloorRequest]{Parse: mcpttinfo.ParseFloorRequest, Marshal: (*mcpttinfo.FloorRequest).Marshal}
	regroupBody = xmltest.Body[mcpttinfo.Regroup]{Parse: mcpttinfo.ParseRegroup, Marshal: (*mcpttinfo.Regroup).Marshal}
)

func TestInfo(t *testing.T)               { infoBody.Check(t) }
func TestAffiliationCommand(t *testing.T) { commandBody.Check(t) }
func TestRegroup(t *testing.T)            { regroupBody.Check(t) }

func TestFloorRequest(t *testing.T) { floorBody.Check(t) }

func FuzzFloorRequest(f *testing.F) { floorBody.Fuzz(f) }

func FuzzInfo(f *testing.F) {
	infoBody.Fuzz(f, `<mcpttinfo><mcptt-Params><alert-ind type="Encrypted"><x/></alert-ind><mcptt-request-uri>tel:1</mcptt-request-uri>`+
		`<new a="1"/></mcptt-Params><anyExt><urgency-ind>low</urgency-ind></anyExt></mcpttinfo>`)
}
func FuzzAffiliationCommand(f *testing.F) { commandBody.Fuzz(f) }
func FuzzRegroup(f *testing.F)            { regroupBody.Fuzz(f) }
