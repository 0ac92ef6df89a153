package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/mikey"
)

var errDisconnected = errors.New("the connection dropped")

type identityState struct {
	status     Status
	web        *webRoute // nil until the user has logged in
	tokens     tokenSource
	login      *Login // nil if the tokens are the application's
	tokenAlarm *alarm

	kms      *keyFetcher // nil if the keys are supplied, or there are none
	keyAlarm *alarm
	offered  *mikey.Key // the CSK to upload until the client is ready

	machine              *registration.Machine // nil until Start gets that far
	driver               *driver.Driver[registration.Event, registration.Output]
	dataUser, dataServer string
	settings             callsetup.ClientSettings
	lastToken            string
	lastFailure          error
	// Who waits for the machine to be ready, to have published, and to have stopped.
	onReady, onPublished, onStopped waiters

	unanswered atomic.Pointer[error] // why the last challenge got no answer
}

type waiters []func(error)

func (w *waiters) wake(err error) {
	for _, done := range *w {
		done(err)
	}
	*w = nil
}

func (c *Client) startIdentity() error {
	id := &c.identity
	id.keyAlarm, id.tokenAlarm = c.newAlarm(c.renewKeys), c.newAlarm(c.renewToken)
	id.settings.AnswerMode = callsetup.AnswerAutomatic
	if c.cfg.Calls.ManualAnswer {
		id.settings.AnswerMode = callsetup.AnswerManual
	}
	c.hooks.sealedRoutes = append(c.hooks.sealedRoutes, c.takeCSK)
	c.hooks.disconnected.add(func() { c.heal(errDisconnected) })
	c.hooks.answered = append(c.hooks.answered, func(x exchange) {
		if !x.response.Success() {
			c.tellRegistration(registration.Observed{Response: x.response})
		} else if x.request.Method == callsetup.MethodPublish {
			c.checkSilentCalls()
		}
	})
	c.hooks.calls = append(c.hooks.calls, c.noteEmergency, func(o call.Output) {
		if _, ok := o.(call.Started); ok {
			c.nodes.watch.set(time.Now().Add(quietCall), true)
		}
	})
	c.followAlerts()
	c.hooks.closing = append(c.hooks.closing, c.logOff)
	c.hooks.closed.add(func() {
		id.status = Status{}
		if id.web != nil {
			id.web.CloseIdleConnections()
		}
	})
	return nil
}

// heal has the client back off, register, and run its authorised hook again. The back-off
// spares a server that is starting, which another node is not.
func (c *Client) heal(cause error) {
	c.later(func() { c.tellRegistration(registration.Lost{Cause: cause, Now: c.pressed() && c.hasOtherNodes()}) })
}

// register is the step of Start that ends in service authorisation.
func (c *Client) register(ctx context.Context, cfg *Config) error {
	id, own := &c.identity, &cfg.Identity
	step, server := StepRegistration, c.cfg.Proxy
	err := c.await(ctx, func(done func(error)) (err error) {
		if c.server == "" {
			err := errors.New("neither Config.Server nor the initial configuration names the MCPTT server")
			return stepError(StepAuthorization, "", err)
		}
		privateID := own.SIP.PrivateID
		if own.SIP.SIM != nil {
			privateID = c.credentials(c.publicID()).PrivateID
		}
		id.dataUser, id.dataServer = own.DataUser, cfg.dataServer()
		id.machine, err = registration.NewMachine(registration.Config{
			User: c.user, ClientID: c.cfg.ClientID, InstanceID: c.cfg.InstanceID, Server: c.server,
			DataUser: id.dataUser, DataServer: id.dataServer,
			PublicID: c.publicID(), PrivateID: privateID, Contact: c.contact(), Settings: multiplexing(id.settings),
			ProfileIndex: c.profileIndex(),
			Registered:   own.Registered, ByPublish: own.AuthorizeByPublish, HideIdentities: own.HideIdentities,
			Lifetime: own.RegistrationLifetime, KeepAlive: own.KeepAlive, Pressed: c.pressed, Rand: rand.Reader,
		})
		if err == nil {
			id.offered, id.onReady = c.keys.media.CSK(), append(id.onReady, done)
			c.driveRegistration(id.machine)
			c.tellRegistration(registration.Start{})
		}
		return err
	})
	c.do(func() {
		if id.machine != nil {
			step, server = c.stepOf(id.machine.State())
		}
	})
	return stepError(step, server, err)
}

func (c *Client) stepOf(state registration.State) (step Step, server string) {
	if state == registration.Authorizing {
		return StepAuthorization, c.server + " by way of " + c.network.proxy
	}
	return StepRegistration, c.network.proxy
}

func (c *Client) tellRegistration(ev registration.Event) {
	if c.identity.machine != nil {
		c.identity.driver.Tell(ev)
	}
}

// driveRegistration drops what comes back for a machine that Start has since replaced.
func (c *Client) driveRegistration(machine *registration.Machine) {
	id := &c.identity
	tell := func(ev registration.Event) {
		if id.machine == machine {
			c.tellRegistration(ev)
		}
	}
	send := func(req *callsetup.Request, done func(*callsetup.Response)) {
		c.sendRegistration(req, func(res *callsetup.Response) {
			if id.machine == machine {
				done(res)
			}
		})
	}
	id.driver = drive(c, stack{c, send}, machine, func(o registration.Output) { c.carryOutRegistration(o, tell) })
}

func (c *Client) carryOutRegistration(o registration.Output, tell func(registration.Event)) {
	id := &c.identity
	switch o := o.(type) {
	case registration.NeedToken:
		if c.network.overUDP && id.status.State == Healing {
			c.ua.Abandon() // nothing has shown whether the connection for large requests still lives
		}
		c.gatherCredentials(o.Refused, tell)
	case *registration.Upload:
		c.uploadCSK(o, tell)
	case registration.Authorized:
		c.authorised(o.Service)
	case registration.Published:
		id.onPublished.wake(nil)
	case registration.Failed:
		c.registrationFailed(o)
	case registration.Stopped:
		id.onStopped.wake(nil)
	}
}

// gatherCredentials gets a token and, if the old ones are no good, keys. A server that was
// restarted without its store knows neither.
func (c *Client) gatherCredentials(refused bool, tell func(registration.Event)) {
	id := &c.identity
	fetcher, stale := id.kms, ""
	if refused {
		stale = id.lastToken
	} else if keysAt(c.keys.ring, c.user, time.Now()) != nil {
		fetcher = nil
	}
	c.spawn(func(ctx context.Context) {
		c.chooseNode(ctx)
		if c.ua.Readdress(ctx) {
			c.whileOpen(c.displace)
		}
		token, err := c.accessToken(ctx, stale)
		if err == nil && fetcher != nil {
			err = c.refreshKeys(ctx, fetcher)
		}
		c.whileOpen(func() {
			id.lastToken = cmp.Or(token, id.lastToken)
			tell(registration.Token{AccessToken: token, Err: err, Protected: c.keys.ring != nil && c.wantsProtection()})
		})
	})
}

func (c *Client) authorised(service callsetup.Service) {
	id := &c.identity
	if service == callsetup.ServiceMCData {
		c.dataAuthorised(id.dataUser, id.dataServer)
		c.openData(id.dataUser, id.dataServer)
		return
	}
	id.offered, id.lastFailure = nil, nil
	if id.status.State == Healing {
		c.setStatus(Status{State: Ready})
	}
	c.reopenPorts()
	c.checkDialogs()
	c.hooks.authorised.run()
	id.onReady.wake(nil)
}

func (c *Client) registrationFailed(f registration.Failed) {
	id := &c.identity
	c.attemptFailed(f)
	step, server := c.stepOf(f.During)
	if refusal, ok := errors.AsType[*callsetup.Refusal](f.Err); ok {
		switch reason := id.unanswered.Swap(nil); {
		case refusal.Warning.Code != 0:
			step, server = c.stepOf(registration.Authorizing)
		case reason != nil && (refusal.Status == 401 || refusal.Status == 407):
			f.Err = fmt.Errorf("%w: %w", f.Err, *reason)
		}
	}
	id.lastFailure = stepError(step, server, f.Err)
	id.onReady.wake(id.lastFailure)
	id.onPublished.wake(id.lastFailure)
	if id.status.State == Ready || id.status.State == Healing {
		c.log.Warn("not ready", "error", id.lastFailure, "retry", f.RetryAt)
		c.setStatus(Status{State: Healing, Err: id.lastFailure, RetryAt: f.RetryAt})
	}
}

func (c *Client) logOff(ctx context.Context) {
	stopped := make(chan struct{})
	c.do(func() {
		if c.identity.machine == nil {
			close(stopped)
			return
		}
		c.identity.onStopped = append(c.identity.onStopped, func(error) { close(stopped) })
		c.tellRegistration(registration.Stop{})
	})
	select {
	case <-stopped:
	case <-ctx.Done():
	}
}

// profileIndex returns the index of the user profile that the client has, or will fetch.
func (c *Client) profileIndex() uint8 {
	switch d, chosen := c.docs, c.cfg.DocumentServers.ProfileIndex; {
	case d.Profile != nil:
		return d.Profile.Index
	case chosen != nil:
		return *chosen
	case d.Initial != nil && d.Initial.DefaultProfile != nil:
		return d.Initial.DefaultProfile.Index
	}
	return 0
}

// multiplexing says that the server may use shared ports in the calls that it offers, unless the application says otherwise.
func multiplexing(s callsetup.ClientSettings) callsetup.ClientSettings {
	if s.Multiplexing == nil {
		s.Multiplexing = new(true)
	}
	return s
}

// SetSettings changes the answer mode and the other service settings. A client that is
// ready waits until the server has them; any other publishes them when it becomes ready.
func (c *Client) SetSettings(ctx context.Context, s callsetup.ClientSettings) error {
	return c.await(ctx, func(done func(error)) error {
		id := &c.identity
		s.AnswerMode = cmp.Or(s.AnswerMode, id.settings.AnswerMode)
		if s.AnswerMode != callsetup.AnswerAutomatic && s.AnswerMode != callsetup.AnswerManual {
			return fmt.Errorf("client: %.40q is no answer mode", s.AnswerMode)
		}
		if _, err := (&callsetup.Settings{Clients: []callsetup.ClientSettings{s}}).Marshal(); err != nil {
			return fmt.Errorf("client: %w", err)
		}
		id.settings = s
		if id.machine != nil && id.machine.State() == registration.Ready {
			id.onPublished = append(id.onPublished, done)
		} else {
			done(nil)
		}
		c.hooks.configured.run()
		c.tellRegistration(registration.SetSettings{Settings: multiplexing(s)})
		return nil
	})
}

func (c *Client) credentials(publicID string) registration.Credentials {
	credentials := c.cfg.Identity.SIP.credentials()
	_, name, _ := strings.Cut(publicID, ":")
	credentials.PrivateID = cmp.Or(credentials.PrivateID, name)
	return credentials
}

// answerChallenge runs on the SIP agent's goroutine, without the lock.
func (c *Client) answerChallenge(req *callsetup.Request, res *callsetup.Response) (callsetup.Field, bool) {
	field, err := c.credentials(read(c, c.publicID)).Answer(rand.Reader, req, res)
	if err != nil {
		c.identity.unanswered.Store(&err)
	}
	return field, err == nil
}
