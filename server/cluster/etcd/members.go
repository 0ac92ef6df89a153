package etcd

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// requestLimit is how long one member has to answer a read, or to check a password.
const requestLimit = 3 * time.Second

var errLeft = errors.New("another request to this member has failed")

// A member has a client of its own. One client for all would spread its requests, so that a member
// that hangs would take a share of them, and might keep the watch, for as long as TCP takes to notice.
type member struct {
	endpoint string

	mu     sync.Mutex
	client *clientv3.Client // nil until it is needed, since making one logs in
}

// A turn is the time for which one member gets all requests.
type turn struct {
	member int
	over   context.Context
	end    context.CancelFunc
}

func newTurn(member int) *turn {
	over, end := context.WithCancel(context.Background())
	return &turn{member, over, end}
}

func (m *member) connect(cfg Config) (_ *clientv3.Client, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.client != nil {
		return m.client, nil
	}
	redial := backoff.DefaultConfig
	redial.BaseDelay, redial.MaxDelay = 100*time.Millisecond, time.Second
	m.client, err = clientv3.New(clientv3.Config{
		Endpoints: []string{m.endpoint}, TLS: cfg.TLS, Username: cfg.Username, Password: cfg.Password,
		DialTimeout: requestLimit, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: requestLimit,
		MaxUnaryRetries: 2, // the second is for a token that has expired
		Logger:          zap.NewNop(),
		DialOptions: []grpc.DialOption{
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: redial, MinConnectTimeout: requestLimit}),
			grpc.WithChainUnaryInterceptor(failFast), grpc.WithNoProxy(),
		},
	})
	return m.client, err
}

// failFast has a request fail with its cause, such as a bad certificate, and not wait for a connection.
func failFast[T any](
	ctx context.Context, method string, req, reply T, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption,
) error {
	return invoke(ctx, method, req, reply, conn, append(opts, grpc.WaitForReady(false))...)
}

// ask sends a request to the member whose turn it is. If that one does not serve, the next has its turn.
func (b *Backend) ask(ctx context.Context, request func(context.Context, *clientv3.Client) error) error {
	t := b.turn.Load()
	m := b.members[t.member]
	asking, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	defer context.AfterFunc(t.over, cancel)()
	client, err := m.connect(b.cfg)
	if err == nil {
		err = request(asking, client)
	}
	switch {
	case err == nil:
		return nil
	case t.over.Err() != nil && errors.Is(err, context.Canceled):
		err = errLeft
	case unserved(err) && len(b.members) > 1 && b.turn.CompareAndSwap(t, newTurn((t.member+1)%len(b.members))):
		t.end()
	}
	return fmt.Errorf("etcd at %s: %w", m.endpoint, err)
}

// read is ask for what may be repeated, and tries each member once.
func (b *Backend) read(ctx context.Context, request func(context.Context, *clientv3.Client) error) error {
	var errs []error
	for range b.members {
		limited, cancel := context.WithTimeout(ctx, requestLimit)
		err := b.ask(limited, request)
		cancel()
		if err == nil || !unserved(err) {
			return err
		}
		errs = append(errs, err)
		if ctx.Err() != nil {
			break
		}
	}
	return errors.Join(errs...)
}

// unserved tells a member that is down, hung or cut off from one that has given a refusal.
func unserved(err error) bool {
	if refusal, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		return refusal.Code() == codes.Unavailable
	}
	code := status.Code(err)
	return code == codes.Unavailable || code == codes.DeadlineExceeded || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, errLeft)
}
