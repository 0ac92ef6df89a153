package serverconfig

import (
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/server"
)

func rightsByName(r *server.Rights) map[string]*bool {
	return map[string]*bool{
		"private_call":             &r.PrivateCall,
		"receive_private_call":     &r.ReceivePrivateCall,
		"automatic_commencement":   &r.AutomaticCommencement,
		"manual_commencement":      &r.ManualCommencement,
		"force_auto_answer":        &r.ForceAutoAnswer,
		"first_to_answer":          &r.FirstToAnswer,
		"call_back":                &r.CallBack,
		"cancel_call_back":         &r.CancelCallBack,
		"transfer_call":            &r.TransferCall,
		"forward_call":             &r.ForwardCall,
		"emergency_group_call":     &r.EmergencyGroupCall,
		"cancel_group_emergency":   &r.CancelGroupEmergency,
		"emergency_private_call":   &r.EmergencyPrivateCall,
		"cancel_private_emergency": &r.CancelPrivateEmergency,
		"imminent_peril_call":      &r.ImminentPerilCall,
		"cancel_imminent_peril":    &r.CancelImminentPeril,
		"emergency_alert":          &r.EmergencyAlert,
		"cancel_emergency_alert":   &r.CancelEmergencyAlert,
		"local_ambient_listening":  &r.LocalAmbientListening,
		"remote_ambient_listening": &r.RemoteAmbientListening,
		"remote_private_call":      &r.RemotePrivateCall,
		"remote_group_call":        &r.RemoteGroupCall,
		"cancel_queued_requests":   &r.CancelQueuedRequests,
		"location_when_talking":    &r.LocationWhenTalking,
		"locate_users":             &r.LocateUsers,
		"see_affiliations":         &r.SeeAffiliations,
		"affiliate_others":         &r.AffiliateOthers,
		"suggest_affiliation":      &r.SuggestAffiliation,
		"see_aliases":              &r.SeeAliases,
		"take_over_alias":          &r.TakeOverAlias,
		"bind_alias":               &r.BindAlias,
		"regroup":                  &r.Regroup,
		"manage_groups":            &r.ManageGroups,
		"short_data":               &r.ShortData,

		"ad_hoc_call":                &r.AdHocCall,
		"join_ad_hoc_call":           &r.JoinAdHocCall,
		"emergency_ad_hoc_call":      &r.EmergencyAdHocCall,
		"imminent_peril_ad_hoc_call": &r.ImminentPerilAdHocCall,
		"see_ad_hoc_participants":    &r.SeeAdHocParticipants,
		"modify_ad_hoc_call":         &r.ModifyAdHocCall,
	}
}

var rightSets = map[string]server.Rights{"none": {}, "standard": server.StandardRights(), "dispatcher": server.DispatcherRights()}

// rights grants or withdraws each right, or set of rights, that is listed.
func (p *parser) rights(to *server.Rights, granted bool) reader {
	return func(n *yaml.Node) {
		rights := rightsByName(to)
		p.Each(func(n *yaml.Node) {
			if set, isSet := rightSets[n.Value]; isSet {
				for right, included := range rightsByName(&set) {
					if *included {
						*rights[right] = granted
					}
				}
			} else if right := rights[n.Value]; right != nil {
				*right = granted
			} else {
				p.Wrong(n, "standard, dispatcher, none, or one of "+strings.Join(slices.Sorted(maps.Keys(rights)), ", "))
			}
		})(n)
	}
}
