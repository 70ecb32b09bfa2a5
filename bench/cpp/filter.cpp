// Prints "states channels recurva-ns textbook-ns difference" for the fixed-size Kalman filter and for the
// textbook loop on fixed-size Eigen matrices. Both store every mean and covariance; one sample in 10 is
// absent, so that the gain never settles and both do the whole recursion.
#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <chrono>
#include <cstdio>
#include <recurva/kalman_filter.hpp>
#include <vector>

template <int Rows, int Cols = 1>
using Matrix = Eigen::Matrix<double, Rows, Cols>;

constexpr int samples = 1000, rounds = 60;

template <int N, int M>
struct Problem {
  Matrix<N, N> F = Matrix<N, N>::Random() * (1.5 / std::sqrt(N)), Q = 0.01 * Matrix<N, N>::Identity();
  Matrix<M, N> H = Matrix<M, N>::Random();
  Matrix<M, M> R = 0.1 * Matrix<M, M>::Identity();
  std::vector<Matrix<M>> y{samples};
  std::vector<Matrix<N>> x{samples};
  std::vector<Matrix<N, N>> P{samples};
};

template <int N, int M>
[[gnu::noinline]] void run_recurva(Problem<N, M>& p) {
  recurva::KalmanFilter filter(recurva::LinearModel<double, N, M>(p.F, p.H, p.Q, p.R), Matrix<N>::Zero(),
                               Matrix<N, N>::Identity());
  for (int t = 0; t < samples && filter.step(p.y[t]) == recurva::Status::ok; ++t) {
    p.x[t] = filter.x();
    p.P[t] = filter.P();
  }
}

template <int N, int M>
[[gnu::noinline]] void run_textbook(Problem<N, M>& p) {
  Matrix<N> x = Matrix<N>::Zero();
  Matrix<N, N> P = Matrix<N, N>::Identity();
  for (int t = 0; t < samples; ++t) {
    x = p.F * x;
    P = p.F * P * p.F.transpose() + p.Q;
    if (!p.y[t].hasNaN()) {
      const Matrix<N, M> cross = P * p.H.transpose();
      const Matrix<M, M> S = p.H * cross + p.R;
      Matrix<N, M> K;
      if constexpr (M <= 4) {
        K = cross * S.inverse();
      } else {
        K = S.llt().solve(cross.transpose()).transpose();
      }
      x += K * (p.y[t] - p.H * x);
      P -= K * cross.transpose();
      P = (0.5 * (P + P.transpose())).eval();
    }
    p.x[t] = x;
    p.P[t] = P;
  }
}

template <class Work>
double nanoseconds(Work&& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start).count() / samples;
}

template <int N, int M>
void compare() {
  Problem<N, M> ours;
  for (int t = 0; t < samples; ++t)
    ours.y[t] = t % 10 == 8 ? Matrix<M>::Constant(NAN).eval() : Matrix<M>::Random();
  Problem<N, M> theirs = ours;
  double our_time = HUGE_VAL, their_time = HUGE_VAL;
  for (int round = 0; round < rounds; ++round) {
    our_time = std::min(our_time, nanoseconds([&] { run_recurva(ours); }));
    their_time = std::min(their_time, nanoseconds([&] { run_textbook(theirs); }));
  }
  const double difference =
      (ours.x.back() - theirs.x.back()).norm() + (ours.P.back() - theirs.P.back()).norm();
  std::printf("%d %d %.1f %.1f %.1e\n", N, M, our_time, their_time, difference);
}

int main() {
  compare<4, 2>();
  compare<12, 1>();
  compare<18, 9>();
}
