package sipua_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

func TestSubscriberRefreshesAndUnsubscribes(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d := r.ua.Subscribe(request(callsetup.MethodSubscribe, "Event", "presence", "Expires", "4294967295"), sipua.Flow{}, r.handler())
		subscribe := r.expect("SUBSCRIBE")
		peer := answering(subscribe)
		r.request(peer, "NOTIFY", 1, "Subscription-State: active") // ahead of the 200
		r.incoming(callsetup.MethodNotify).Respond(ok())
		r.expect("SIP/2.0 200")
		r.reply(subscribe, "200 OK", "Expires: 3600", "Record-Route: <sip:proxy.example.org;lr>") // which the NOTIFY lacked

		r.quiet(3000 * time.Second)
		again := r.expect("SUBSCRIBE sip:peer@", "Route: <sip:proxy.example.org;lr>", "Event: presence", "Expires: 4294967295", "CSeq: 2 ")
		r.reply(again, "200 OK", "Expires: 4294967295")
		r.quiet(24 * time.Hour)
		d.Hangup()
		r.reply(r.expect("SUBSCRIBE", "Expires: 0"), "200 OK", "Expires: 0")
		r.told("200")
		r.request(peer, "NOTIFY", 2, "Subscription-State: terminated")
		r.incoming(callsetup.MethodNotify).Respond(ok())
		r.expect("SIP/2.0 200")
		r.told(ended(nil))
	})
}

func (r *rig) subscribed(expires string) (*sipua.Dialog, leg) {
	r.Helper()
	r.request(newLeg, "SUBSCRIBE", 1, "Event: presence", "Expires: "+expires)
	in := r.incoming(callsetup.MethodSubscribe)
	d := in.Accept(r.handler())
	d.Send(request(callsetup.MethodNotify), nil)
	in.Respond(ok())
	return d, newLeg.answeredBy(r.expect("SIP/2.0 200", "Expires: "+expires))
}

func TestNotifierSendsOneAtATimeUntilExpiry(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d, peer := r.subscribed("60")
		d.Send(request(callsetup.MethodNotify), nil)
		first := r.expect("NOTIFY sip:peer@", "Event: presence", "Subscription-State: active;expires=60")
		r.quiet(100 * time.Millisecond)
		r.reply(first, "200 OK")
		r.reply(r.expect("NOTIFY", "CSeq: 2 "), "200 OK")

		r.request(peer, "SUBSCRIBE", 2, "Event: presence", "Expires: 120")
		r.incoming(callsetup.MethodSubscribe).Respond(ok())
		r.expect("SIP/2.0 200", "Expires: 120")
		r.quiet(120 * time.Second)
		r.expect("NOTIFY", "Subscription-State: terminated;reason=timeout")
		r.told(ended(sipua.ErrExpired))
	})
}

func TestFetchGetsOneTerminatingNotify(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.subscribed("0")
		r.reply(r.expect("NOTIFY", "Subscription-State: terminated"), "200 OK")
		r.quiet(time.Minute)
		r.told(ended(nil))
	})
}

func TestNotifierGivesUpOnASilentSubscriber(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.subscribed("3600")
		time.Sleep(32 * time.Second)
		r.discard()
		r.told(ended(sipua.ErrGone))
	})
}
